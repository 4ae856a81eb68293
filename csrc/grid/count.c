/* Counting the edges that exist, from the geometry alone. */
#include "grid/random.h"

/* The edges of one channel from `low` up to `high`, counted in edges along each axis. */
typedef struct {
    const mws_grid *grid;
    int c;
    int64_t low[3], high[3];
    _Atomic uint64_t edges;
} census;

static uint64_t count_line(const census *job, int64_t z, int64_t y) {
    const mws_grid *grid = job->grid;
    const mws_channel *channel = &grid->channels[job->c];
    int64_t line = (z * grid->spec.shape[1] + y) * grid->spec.shape[2];
    uint64_t row = mws_row_hash(grid, job->c, z, y), edges = 0;
    bool drops = mws_drops_edges(grid, job->c);
    for (int64_t i = job->low[2]; i < job->high[2]; i++) {
        int64_t x = channel->first[2] + i * channel->step[2];
        edges += mws_unmasked(grid, (size_t)(line + x), (size_t)(line + x + channel->delta)) &
                 !(drops && mws_dropped(grid, mws_edge_hash(grid, row, x)));
    }
    return edges;
}

static void count_lines(void *context, mws_task task) {
    census *job = context;
    const mws_channel *channel = &job->grid->channels[job->c];
    int64_t height = job->high[1] - job->low[1];
    uint64_t edges = 0;
    for (int64_t line = (int64_t)task.begin; line < (int64_t)task.end; line++) {
        int64_t z = channel->first[0] + (job->low[0] + line / height) * channel->step[0];
        int64_t y = channel->first[1] + (job->low[1] + line % height) * channel->step[1];
        edges += count_line(job, z, y);
    }
    job->edges += edges;
}

mws_status mws_grid_count_edges(const mws_grid *grid, mws_run *run, const int64_t begin[3],
                                const int64_t end[3], uint64_t *edges) {
    census job = {.grid = grid};
    for (job.c = 0; job.c < grid->spec.channel_count; job.c++) {
        const mws_channel *channel = &grid->channels[job.c];
        size_t extent[3];
        for (int axis = 0; axis < 3; axis++) {
            job.low[axis] = mws_edges_before(channel, axis, begin[axis]);
            job.high[axis] = mws_edges_before(channel, axis, MWS_MAX(begin[axis], end[axis]));
            extent[axis] = channel->edges ? (size_t)(job.high[axis] - job.low[axis]) : 0;
        }
        size_t lines = extent[0] * extent[1];
        if (grid->spec.mask || mws_drops_edges(grid, job.c))
            mws_parallel(run, lines, MWS_SPAN / (extent[2] + 1) + 1, count_lines, &job);
        else
            job.edges += lines * extent[2];
    }
    *edges = job.edges;
    return mws_run_status(run);
}
