/* Segmenting a grid: the clusters to start from, and the removal of small segments. */
#include "bands/bands.h"

typedef struct {
    const uint8_t *mask;
    uint32_t seeds, *labels;
    size_t *free_before; /* each task */
} singletons;

static void count_free(void *context, mws_task task) {
    singletons job = *(singletons *)context;
    size_t count = task.end - task.begin;
    if (job.mask || job.seeds)
        for (size_t v = task.begin; v < task.end; v++)
            count -= (job.mask && !job.mask[v]) || (job.seeds && job.labels[v]);
    job.free_before[task.index] = count;
}

static void number_free(void *context, mws_task task) {
    singletons job = *(singletons *)context;
    uint32_t next = job.seeds + 1 + (uint32_t)job.free_before[task.index];
    for (size_t v = task.begin; v < task.end; v++)
        if (job.mask && !job.mask[v])
            job.labels[v] = 0;
        else if (!job.seeds || !job.labels[v])
            job.labels[v] = next++;
}

mws_status mws_grid_segment(const mws_grid *grid, mws_run *run, uint32_t seeds,
                            const mws_semantics *semantics, uint32_t *labels, uint32_t *largest) {
    size_t tasks = mws_task_count(grid->voxels, MWS_SPAN);
    singletons job = {grid->spec.mask, seeds, labels, MWS_NEW(run, size_t, tasks)};
    if (!job.free_before) return mws_run_status(run);
    mws_parallel(run, grid->voxels, MWS_SPAN, count_free, &job);
    size_t clusters = 1 + (size_t)seeds + mws_prefix_sums(job.free_before, tasks);
    mws_parallel(run, grid->voxels, MWS_SPAN, number_free, &job);
    mws_free(job.free_before);

    mws_clustering state = {grid, run, grid->spec.by_sign, false, seeds, labels, clusters, NULL};
    if (semantics) state.tags = mws_tag_clusters(&state, semantics->classes, semantics->scores);
    mws_run_bands(&state);
    for (size_t v = 0; semantics && mws_ok(run) && v < grid->voxels; v++)
        semantics->classes[v] = state.tags[labels[v]].class_;
    mws_free(state.tags);
    *largest = (uint32_t)(state.clusters - 1);
    return mws_run_status(run);
}

typedef struct {
    const uint32_t *labels;
    _Atomic uint64_t *values; /* each label */
} tally;

static size_t end_of_run(const uint32_t *labels, size_t begin, size_t end) {
    size_t v = begin + 1;
    while (v < end && labels[v] == labels[begin]) v++;
    return v;
}

static void add_sizes(void *context, mws_task task) {
    tally *job = context;
    for (size_t v = task.begin, next; v < task.end; v = next) {
        next = end_of_run(job->labels, v, task.end);
        job->values[job->labels[v]] += next - v;
    }
}

/* Renumbers the unseeded labels in order of first appearance. `table` is zeroed, and has room for
 * every label. */
static void restore_order(mws_run *run, size_t voxels, uint32_t seeds, uint32_t *labels,
                          uint32_t *table) {
    for (uint32_t seed = 1; seed <= seeds; seed++) table[seed] = seed;
    for (size_t v = 0, next = seeds; v < voxels && (v % MWS_SPAN || mws_ok(run)); v++) {
        if (labels[v] && !table[labels[v]]) table[labels[v]] = (uint32_t)++next;
        labels[v] = table[labels[v]];
    }
}

mws_status mws_grid_remove_small(const mws_grid *grid, mws_run *run, uint32_t seeds,
                                 const uint16_t *classes, uint64_t min_size, bool drop,
                                 uint32_t *labels, uint32_t *largest) {
    size_t clusters = (size_t)*largest + 1;
    tally sizes = {labels, MWS_NEW(run, _Atomic uint64_t, clusters)};
    uint32_t *table = MWS_NEW(run, uint32_t, clusters), kept = 0;
    mws_parallel(run, grid->voxels, MWS_SPAN, add_sizes, &sizes);
    if (mws_ok(run)) {
        /* The segments that stay come first, as the seeds of the flood. */
        for (size_t label = 1; label < clusters; label++)
            if (label <= seeds || sizes.values[label] >= min_size) table[label] = ++kept;
        for (size_t label = 1, next = kept; label < clusters && !drop; label++)
            if (!table[label]) table[label] = (uint32_t)++next;
        mws_look_up(run, table, labels, grid->voxels, labels);
        *largest = kept;
    }
    if (mws_ok(run) && !drop && kept + (size_t)1 < clusters) {
        mws_clustering state = {grid, run, false, true, kept, labels, clusters, NULL};
        state.tags = mws_tag_clusters(&state, classes, NULL);
        mws_run_bands(&state);
        mws_free(state.tags);
        for (size_t label = 0; label < clusters; label++) table[label] = 0;
        restore_order(run, grid->voxels, seeds, labels, table);
        *largest = (uint32_t)(state.clusters - 1);
    }
    mws_free(table);
    mws_free(sizes.values);
    return mws_run_status(run);
}
