/* The compact form of a grid: for each channel, only the edges that lie inside the volume and on
 * the strides, densely in C order.
 *
 * An edge is stored as a code: its weight as an integer that sorts alike (bits.h), in 4 bytes, or
 * in 8 for float64. The code 0 marks an edge that random strides dropped. Plain 8-bit input stays
 * one byte an edge, with a table of codes per channel. Masked edges are stored like any other;
 * the passes know them by the label 0 at one end.
 *
 * An edge's key is its priority as a code: the code itself, or the complement for an edge that
 * repels by its sign. */
#ifndef MWS_GRID_H
#define MWS_GRID_H

#include <pthread.h>

#include "kernels/kernels.h"
#include "runtime/parallel.h"

typedef struct {
    mws_channel_spec spec;
    int64_t first[3], step[3], count[3]; /* the voxels that its edges start from */
    int64_t delta;                       /* from an edge's start to its end, in voxels */
    uint64_t edges;
    uint8_t *codes;
    uint32_t table[256]; /* ascending codes of the bytes, which are complemented if `invert` */
} mws_channel;

struct mws_grid {
    mws_grid_spec spec;
    size_t voxels;
    int width;          /* bytes in a stored code */
    uint64_t key_mask;  /* all the bits of a key */
    uint64_t last_kept; /* the greatest hash that random strides keep */
    const mws_kernels *kernels; /* for loading */
    uint8_t *codes;
    pthread_mutex_t faults_lock;
    mws_faults faults;
    mws_channel channels[];
};

/* A place in the processing order: just after the edges of this key in this channel. */
typedef struct {
    uint64_t key;
    int channel;
} mws_place;

static inline mws_place mws_first_place(const mws_grid *grid) {
    return (mws_place){grid->key_mask - 1, -1};
}

/* The stored codes of channel `c`'s edges of one role that come between two places. */
mws_range mws_grid_range(const mws_grid *grid, bool by_sign, int c, mws_role role, mws_place after,
                         mws_place until);

/* The code of the edge at `index` in the channel's storage. */
static inline uint64_t mws_grid_code(const mws_grid *grid, const mws_channel *channel,
                                     uint64_t index) {
    if (grid->width == 4) return ((const uint32_t *)(const void *)channel->codes)[index];
    if (grid->width == 1) return channel->table[channel->codes[index]];
    return ((const uint64_t *)(const void *)channel->codes)[index];
}

static inline uint64_t mws_zero_code(const mws_grid *grid) { return grid->key_mask / 2 + 1; }

static inline bool mws_repels(const mws_grid *grid, bool by_sign, const mws_channel *channel,
                              uint64_t code) {
    return by_sign ? code <= mws_zero_code(grid) : channel->spec.role == MWS_REPULSIVE;
}

static inline uint64_t mws_key(const mws_grid *grid, bool by_sign, uint64_t code) {
    return by_sign && code <= mws_zero_code(grid) ? code ^ grid->key_mask : code;
}

/* The voxel that the edge at `index` starts from. */
size_t mws_edge_start(const mws_grid *grid, const mws_channel *channel, uint64_t index);

/* How many of the channel's edges on one line along `axis` start before `position`. */
static inline int64_t mws_edges_before(const mws_channel *channel, int axis, int64_t position) {
    int64_t past = position - channel->first[axis], step = channel->step[axis];
    return past <= 0 ? 0 : MWS_MIN((past + step - 1) / step, channel->count[axis]);
}

/* Walks through a channel's edges that start in a range of voxels, one row at a time. */
typedef struct {
    const mws_grid *grid;
    const mws_channel *channel;
    uint64_t end;
    int64_t z, y, x; /* of the next row, counted in edges */
    /* The current row: `count` edges from `index` on; edge i joins from + i * step and
     * to + i * step. */
    uint64_t index;
    size_t count, from, to, step;
} mws_rows;

mws_rows mws_rows_in(const mws_grid *grid, int c, size_t begin, size_t end);

static inline bool mws_next_row(mws_rows *rows) {
    const mws_channel *channel = rows->channel;
    const int64_t *first = channel->first, *step = channel->step, *shape = rows->grid->spec.shape;
    rows->index += rows->count;
    if (rows->index >= rows->end) return false;
    int64_t line = (first[0] + rows->z * step[0]) * shape[1] + first[1] + rows->y * step[1];
    int64_t from = line * shape[2] + first[2] + rows->x * step[2];
    rows->from = (size_t)from;
    rows->to = (size_t)(from + channel->delta);
    rows->count = MWS_MIN((uint64_t)(channel->count[2] - rows->x), rows->end - rows->index);
    rows->x = 0;
    if (++rows->y == channel->count[1]) rows->y = 0, rows->z++;
    return true;
}

/* The kernels, on the current row. */
static inline void mws_row_select(const mws_rows *row, const mws_run *run, mws_range range,
                                  uint64_t *bits) {
    int width = row->grid->width;
    run->kernels->select(row->channel->codes + row->index * (size_t)width, width, row->count,
                         range, bits);
}

static inline void mws_row_keep(const mws_rows *row, const mws_run *run, const uint32_t *labels,
                                bool equal, uint64_t *bits) {
    run->kernels->keep(labels + row->from, labels + row->to, row->step, row->count, equal, bits);
}

/* The stored codes of all edges that exist. */
static inline mws_range mws_any_code(const mws_grid *grid) {
    return grid->width == 1 ? (mws_range){0, 256} : (mws_range){1, grid->key_mask};
}

static inline bool mws_unmasked(const mws_grid *grid, size_t from, size_t to) {
    return !grid->spec.mask || (grid->spec.mask[from] && grid->spec.mask[to]);
}

#endif
