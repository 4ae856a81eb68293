/* Labelled regions of a grid: their connected pieces, and the edges between them. */
#include "structures/forest.h"
#include "grid/grid.h"
#include "structures/index.h"

/* ---- Pieces ---- */

/* Voxel v is node v + 1 of the forest, and node 0 gathers the label 0. */
typedef struct {
    const int64_t *shape, *offsets;
    int offset_count;
    const uint32_t *labels;
    mws_link *forest;
    bool alone, along_x; /* whether an offset joins the neighbours in a line */
} splitter;

static void link_line(const splitter *job, int64_t line, const int64_t offset[3]) {
    const int64_t *shape = job->shape;
    int64_t z = line / shape[1] + offset[0], y = line % shape[1] + offset[1];
    if (z < 0 || z >= shape[0] || y < 0 || y >= shape[1]) return;
    int64_t from = line * shape[2], to = (z * shape[1] + y) * shape[2] + offset[2];
    bool once = job->along_x && (offset[0] || offset[1]); /* for each stretch of a label */
    uint32_t linked = 0;
    for (int64_t x = MWS_MAX(0, -offset[2]); x < shape[2] - MWS_MAX(0, offset[2]); x++) {
        uint32_t label = job->labels[from + x] == job->labels[to + x] ? job->labels[to + x] : 0;
        if (label && !(once && label == linked))
            mws_unite(job->forest, (uint32_t)(from + x + 1), (uint32_t)(to + x + 1), job->alone);
        linked = label;
    }
}

static void link_lines(void *context, mws_task task) {
    const splitter *job = context;
    size_t width = (size_t)job->shape[2];
    for (size_t v = task.begin * width; v < task.end * width; v++)
        if (!job->labels[v]) mws_set_parent(job->forest, v + 1, 0);
    for (int k = job->offset_count; k--;)
        for (size_t line = task.begin; line < task.end; line++)
            link_line(job, (int64_t)line, job->offsets + 3 * k);
}

mws_status mws_split_labels(mws_run *run, const int64_t shape[3], int offset_count,
                            const int64_t *offsets, uint32_t *labels, uint32_t *pieces) {
    size_t lines = (size_t)(shape[0] * shape[1]), nodes = lines * (size_t)shape[2] + 1;
    splitter job = {shape, offsets, offset_count, labels, MWS_NEW(run, mws_link, nodes),
                    run->threads == 1, false};
    for (const int64_t *offset = offsets; offset < offsets + 3 * offset_count; offset += 3)
        job.along_x |= !offset[0] && !offset[1] && (offset[2] == 1 || offset[2] == -1);
    uint32_t *numbers = MWS_NEW(run, uint32_t, nodes);
    mws_forest_reset(run, job.forest, nodes);
    mws_parallel(run, lines, MWS_SPAN / (size_t)(shape[2] + 1) + 1, link_lines, &job);
    mws_forest_flatten(run, job.forest, nodes);
    *pieces = (uint32_t)(mws_forest_number(run, job.forest, nodes, numbers) - 1);
    if (mws_ok(run)) memcpy(labels, numbers + 1, (nodes - 1) * sizeof *labels);
    mws_free(numbers);
    mws_free(job.forest);
    return mws_run_status(run);
}

/* ---- The strongest edge between each two regions ---- */

typedef struct {
    const mws_grid *grid;
    mws_run *run;
    const uint32_t *labels;
    bool by_sign;
    mws_index pairs;
    mws_region_edge *edges; /* by the pair's number */
    size_t capacity;
    uint64_t last_pair; /* Neighbouring edges mostly join the same two. */
    uint32_t last_number;
} collector;

static bool make_room(collector *job) {
    mws_region_edge *edges = MWS_NEW(job->run, mws_region_edge, job->pairs.capacity);
    if (!edges) return false;
    if (job->edges) memcpy(edges, job->edges, job->capacity * sizeof *edges);
    mws_free(job->edges);
    job->edges = edges;
    job->capacity = job->pairs.capacity;
    return true;
}

/* Edges are offered by channel, then by voxel, so a later one must be strictly stronger. */
static void offer(collector *job, const mws_rows *row, int c, size_t i) {
    const mws_grid *grid = job->grid;
    size_t from = row->from + i * row->step, to = row->to + i * row->step;
    uint32_t a = job->labels[from], b = job->labels[to];
    if (!a || !b || !mws_unmasked(grid, from, to)) return;
    uint64_t pair = mws_pair(a, b);
    if (pair != job->last_pair) job->last_number = mws_index_of(&job->pairs, job->run, pair);
    uint32_t number = job->last_number;
    job->last_pair = pair;
    if (number == MWS_NO_INDEX || (number >= job->capacity && !make_room(job))) return;

    bool by_sign = job->by_sign;
    uint64_t code = mws_grid_code(grid, row->channel, row->index + i);
    uint64_t key = mws_key(grid, by_sign, code);
    double priority = (grid->width == 8 ? mws_decode64(key) : mws_decode32((uint32_t)key)) + 0.0;
    mws_region_edge *edge = &job->edges[number];
    if (edge->u && priority <= edge->priority) return;
    bool repels = mws_repels(grid, by_sign, row->channel, code);
    *edge = (mws_region_edge){priority, MWS_MIN(a, b), MWS_MAX(a, b), (uint32_t)from, (uint16_t)c,
                              repels};
}

static void collect(collector *job, int c, size_t begin, size_t end) {
    uint64_t bits[MWS_WORDS(MWS_SPAN)];
    for (; begin < end && mws_ok(job->run); begin += MWS_SPAN) {
        mws_rows row = mws_rows_in(job->grid, c, begin, MWS_MIN(end, begin + MWS_SPAN));
        while (mws_next_row(&row)) {
            mws_row_select(&row, job->run, mws_any_code(job->grid), bits);
            mws_row_keep(&row, job->run, job->labels, false, bits);
            MWS_FOR_BITS(i, bits, row.count) offer(job, &row, c, i);
        }
    }
}

mws_status mws_grid_strongest_edges(const mws_grid *grid, mws_run *run, const uint32_t *labels,
                                    const int64_t begin[3], const int64_t end[3], bool joining,
                                    mws_region_edge **edges, uint64_t *count) {
    collector job = {.grid = grid, .run = run, .labels = labels};
    job.by_sign = grid->spec.by_sign && !joining;
    const int64_t *shape = grid->spec.shape;
    for (int c = 0; c < grid->spec.channel_count; c++) {
        if (joining && grid->channels[c].spec.role != MWS_ATTRACTIVE) continue;
        for (int64_t z = begin[0]; z < end[0]; z++)
            for (int64_t y = begin[1]; y < end[1]; y++) {
                int64_t line = (z * shape[1] + y) * shape[2];
                collect(&job, c, (size_t)(line + begin[2]), (size_t)(line + end[2]));
            }
    }
    mws_free(job.pairs.slots);
    mws_status status = mws_run_status(run);
    if (status != MWS_OK) mws_free(job.edges);
    *edges = status == MWS_OK ? job.edges : NULL;
    *count = job.pairs.count;
    return status;
}
