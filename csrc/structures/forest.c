/* Whole-forest passes. */
#include "structures/forest.h"

static void reset(void *forest, mws_task task) {
    uint32_t *plain = forest; /* no other task touches this range, and plain stores vectorise */
    for (size_t node = task.begin; node < task.end; node++) plain[node] = (uint32_t)node;
}

void mws_forest_reset(mws_run *run, mws_link *forest, size_t nodes) {
    mws_parallel(run, nodes, MWS_SPAN, reset, forest);
}

/* In ascending order a node's parent is mostly flat already. */
static void flatten(void *forest, mws_task task) {
    MWS_UNROLL
    for (size_t node = task.begin; node < task.end; node++) {
        uint32_t root = mws_parent(forest, mws_parent(forest, node)), above;
        while ((above = mws_parent(forest, root)) != root) root = above;
        mws_set_parent(forest, node, root);
    }
}

void mws_forest_flatten(mws_run *run, mws_link *forest, size_t nodes) {
    mws_parallel(run, nodes, MWS_SPAN, flatten, forest);
}

size_t mws_prefix_sums(size_t *counts, size_t length) {
    size_t total = 0;
    for (size_t i = 0; i < length; i++) {
        size_t count = counts[i];
        counts[i] = total;
        total += count;
    }
    return total;
}

typedef struct {
    const uint32_t *roots;
    uint32_t *numbers;
    size_t *sets_before; /* each task */
} numbering;

static void count_roots(void *context, mws_task task) {
    numbering *job = context;
    uint32_t count = 0;
    for (uint32_t node = (uint32_t)task.begin; node < (uint32_t)task.end; node++)
        count += job->roots[node] == node;
    job->sets_before[task.index] = count;
}

/* Right for the roots; the other nodes are overwritten next. */
static void number_roots(void *context, mws_task task) {
    numbering job = *(numbering *)context;
    uint32_t next = (uint32_t)job.sets_before[task.index];
    MWS_UNROLL
    for (size_t node = task.begin; node < task.end; node++) {
        job.numbers[node] = next;
        next += job.roots[node] == node;
    }
}

/* A root is rewritten with the value it has, while other tasks read it: hence the atomics. */
static void number_members(void *context, mws_task task) {
    numbering job = *(numbering *)context;
    mws_link *numbers = (mws_link *)job.numbers;
    MWS_UNROLL
    for (size_t node = task.begin; node < task.end; node++)
        mws_set_parent(numbers, node, mws_parent(numbers, job.roots[node]));
}

size_t mws_forest_number(mws_run *run, const mws_link *forest, size_t nodes, uint32_t *numbers) {
    size_t tasks = mws_task_count(nodes, MWS_SPAN);
    numbering job = {(const uint32_t *)forest, numbers, MWS_NEW(run, size_t, tasks)};
    if (!job.sets_before) return 0;
    mws_parallel(run, nodes, MWS_SPAN, count_roots, &job);
    size_t sets = mws_prefix_sums(job.sets_before, tasks);
    mws_parallel(run, nodes, MWS_SPAN, number_roots, &job);
    mws_parallel(run, nodes, MWS_SPAN, number_members, &job);
    mws_free(job.sets_before);
    return sets;
}

typedef struct {
    const uint32_t *table, *labels;
    uint32_t *out;
} lookup;

static void look_up(void *context, mws_task task) {
    lookup job = *(lookup *)context;
    MWS_UNROLL
    for (size_t i = task.begin; i < task.end; i++) job.out[i] = job.table[job.labels[i]];
}

void mws_look_up(mws_run *run, const uint32_t *table, const uint32_t *labels, size_t count,
                 uint32_t *out) {
    mws_parallel(run, count, MWS_SPAN, look_up, &(lookup){table, labels, out});
}
