/* From a grid's edges to one value a voxel: the mean of the attractive edges that meet in it. An
 * edge counts at both ends, so the result is not shifted by the sign of the offsets. */
#include "base/bits.h"
#include "grid/grid.h"

#define PIECE 4096

typedef struct {
    const mws_grid *grid;
    const mws_lattice *lattice;
    uint8_t *interior;
} averaging;

static int32_t level_of(const mws_grid *grid, uint64_t code) {
    double weight = grid->width == 8 ? mws_decode64(code) : mws_decode32((uint32_t)code);
    return (int32_t)(MWS_MAX(0.0, MWS_MIN(weight, 1.0)) * 255 + 0.5);
}

static bool is_used(const mws_lattice *lattice, const mws_channel_spec *spec) {
    for (int axis = 0; axis < 3; axis++)
        if (spec->offset[axis] && !lattice->spacing[axis]) return false;
    return spec->role == MWS_ATTRACTIVE;
}

/* Adds the edges whose start, plus `shift`, lies in the task. A total has its count above bit 20. */
static void add_edges(const mws_grid *grid, int c, mws_task task, int64_t shift,
                      const int32_t *byte_levels, uint32_t *totals) {
    int64_t begin = MWS_MAX((int64_t)task.begin - shift, 0);
    int64_t end = MWS_MIN((int64_t)task.end - shift, (int64_t)grid->voxels);
    if (begin >= end) return;
    for (mws_rows row = mws_rows_in(grid, c, (size_t)begin, (size_t)end); mws_next_row(&row);) {
        uint32_t *total = totals + ((int64_t)row.from + shift - (int64_t)task.begin);
        const uint8_t *bytes = row.channel->codes + row.index;
        for (size_t i = 0; i < row.count; i++) {
            if (!mws_unmasked(grid, row.from + i, row.to + i)) continue;
            int32_t level = grid->width == 1
                                ? byte_levels[bytes[i]]
                                : level_of(grid, mws_grid_code(grid, row.channel, row.index + i));
            total[i] += (1u << 20) + (uint32_t)level;
        }
    }
}

static void average(void *context, mws_task task) {
    const averaging *job = context;
    const mws_grid *grid = job->grid;
    uint32_t totals[PIECE] = {0};
    int32_t byte_levels[256];
    for (int c = 0; c < grid->spec.channel_count; c++) {
        const mws_channel *channel = &grid->channels[c];
        if (!is_used(job->lattice, &channel->spec)) continue;
        for (int byte = 0; byte < 256 && grid->width == 1; byte++)
            byte_levels[byte] = level_of(grid, channel->table[byte]);
        add_edges(grid, c, task, 0, byte_levels, totals);
        add_edges(grid, c, task, channel->delta, byte_levels, totals);
    }
    uint8_t *interior = job->interior + task.begin;
    for (size_t i = 0; i < task.end - task.begin; i++) {
        int32_t count = MWS_MAX((int32_t)(totals[i] >> 20), 1), sum = totals[i] & 0xFFFFF;
        interior[i] = (uint8_t)((float)sum / (float)count + 0.5f);
    }
}

mws_status mws_grid_interior(const mws_grid *grid, mws_run *run, const mws_lattice *lattice,
                             uint8_t *interior) {
    mws_parallel(run, grid->voxels, PIECE, average, &(averaging){grid, lattice, interior});
    return mws_run_status(run);
}
