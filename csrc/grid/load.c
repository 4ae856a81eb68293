/* From the caller's values to the compact form, a piece of a row at a time. The loops are plain C
 * that compilers vectorise; they are inlined into one entry point for AVX2 and one for any CPU. */
#include <math.h>

#include "grid/random.h"

#define PIECE 512    /* edges converted at a time */
#define TILE_ROWS 16 /* rows taken through all channels, in case the channels are interleaved */

typedef struct {
    mws_grid *grid;
    int c;
    const char *values;
    int64_t stride;      /* bytes from one edge's value to the next */
    int64_t position[3]; /* where the first edge starts */
    uint64_t index;      /* of the first edge in the channel's storage */
    int64_t count;
} piece;

MWS_INLINE uint64_t row_hash(const piece *p) {
    return mws_row_hash(p->grid, p->c, p->position[0], p->position[1]);
}

MWS_INLINE uint64_t edge_hash(const piece *p, uint64_t row, int64_t i) {
    return mws_edge_hash(p->grid, row, p->position[2] + i * p->grid->channels[p->c].step[2]);
}

/* ---- Faults ---- */

/* The slow path for a piece with a suspect value, which is a fault only on an edge that exists. */
static void record_faults(const piece *p, const double *values) {
    mws_grid *grid = p->grid;
    const mws_channel *channel = &grid->channels[p->c];
    size_t start = mws_edge_start(grid, channel, p->index), first_nan = SIZE_MAX;
    double least = INFINITY, greatest = -INFINITY;
    uint64_t row = row_hash(p);
    for (int64_t i = 0; i < p->count; i++) {
        size_t from = start + (size_t)(i * channel->step[2]);
        if (!mws_unmasked(grid, from, from + (size_t)channel->delta)) continue;
        if (mws_drops_edges(grid, p->c) && mws_dropped(grid, edge_hash(p, row, i))) continue;
        if (isnan(values[i])) first_nan = MWS_MIN(first_nan, from);
        if (values[i] < least) least = values[i];
        if (values[i] > greatest) greatest = values[i];
    }
    bool out_of_range = least < grid->spec.lowest || greatest > grid->spec.highest;
    if (first_nan == SIZE_MAX && !out_of_range) return;

    pthread_mutex_lock(&grid->faults_lock);
    mws_faults *faults = &grid->faults;
    bool earlier = faults->nan_channel < 0 || p->c < faults->nan_channel ||
                   (p->c == faults->nan_channel && first_nan < faults->nan_voxel);
    if (first_nan != SIZE_MAX && earlier) {
        faults->nan_channel = p->c;
        faults->nan_voxel = (uint32_t)first_nan;
    }
    if (out_of_range) {
        faults->least = faults->out_of_range ? MWS_MIN(faults->least, least) : least;
        faults->greatest = faults->out_of_range ? MWS_MAX(faults->greatest, greatest) : greatest;
        faults->out_of_range = true;
    }
    pthread_mutex_unlock(&grid->faults_lock);
}

mws_faults mws_grid_faults(mws_grid *grid) {
    pthread_mutex_lock(&grid->faults_lock);
    mws_faults faults = grid->faults;
    pthread_mutex_unlock(&grid->faults_lock);
    return faults;
}

/* ---- Conversion ---- */

/* Copies the piece's elements of `size` bytes. The common strides get loops of their own. */
MWS_INLINE void gather(const piece *p, int64_t size, void *restrict out) {
    const char *restrict from = p->values;
    char *to = out;
    int64_t count = p->count, stride = p->stride;
    if (stride == size)
        for (int64_t i = 0; i < count; i++) memcpy(to + i * size, from + i * size, size);
    else if (stride == 2 * size)
        for (int64_t i = 0; i < count; i++) memcpy(to + i * size, from + 2 * i * size, size);
    else
        for (int64_t i = 0; i < count; i++) memcpy(to + i * size, from + i * stride, size);
}

/* Exact, and with no arithmetic on subnormals, which a process may have set to flush to zero. */
MWS_INLINE float from_half(uint16_t half) {
    uint32_t magnitude = half & 0x7fffu;
    uint32_t bits = (magnitude << 13) + ((magnitude >= 0x7c00u ? 224u : 112u) << 23);
    float value;
    memcpy(&value, &bits, sizeof value);
    if (magnitude < 0x400u) value = (float)(int32_t)magnitude * 0x1p-24f;
    return half >> 15 ? -value : value;
}

MWS_INLINE void read_floats(const piece *p, float *values) {
    mws_type type = p->grid->spec.type;
    if (type == MWS_FLOAT32) {
        gather(p, 4, values);
    } else if (type == MWS_UINT8) {
        uint8_t raw[PIECE];
        gather(p, 1, raw);
        for (int64_t i = 0; i < p->count; i++) values[i] = (float)raw[i] / 255.0f;
    } else {
        uint16_t raw[PIECE];
        gather(p, 2, raw);
        for (int64_t i = 0; i < p->count; i++)
            values[i] = type == MWS_UINT16 ? (float)raw[i] / 65535.0f : from_half(raw[i]);
    }
}

MWS_INLINE void read_doubles(const piece *p, double *values) { gather(p, 8, values); }

/* Lists the piece's edges that random strides keep, with the noise of each. Returns their number.
 * Each step is a loop of its own, so that it has no branch, and most of them vectorise. */
MWS_INLINE int64_t draw(const piece *p, uint16_t *restrict kept, double *restrict noise) {
    const mws_grid *grid = p->grid;
    uint64_t row = row_hash(p), hashes[PIECE], bits[MWS_WORDS(PIECE)];
    int64_t count = 0;
    for (int64_t i = 0; i < p->count; i++) hashes[i] = edge_hash(p, row, i);
    uint64_t last = mws_drops_edges(grid, p->c) ? grid->last_kept : UINT64_MAX;
    grid->kernels->select(hashes, 8, (size_t)p->count, (mws_range){0, last + 1}, bits);
    MWS_FOR_BITS(i, bits, (size_t)p->count) kept[count] = (uint16_t)i, hashes[count++] = hashes[i];
    double scale = grid->spec.noise;
    if (scale == 0) {
        memset(noise, 0, (size_t)count * sizeof *noise);
        return count;
    }
    int heads[PIECE];
    for (int64_t k = 0; k < count; k++) hashes[k] = mws_mix(hashes[k]);
    for (int64_t k = 0; k < count; k++) heads[k] = __builtin_popcountll(hashes[k]);
    for (int64_t k = 0; k < count; k++) noise[k] = scale * mws_gaussian(hashes[k], heads[k]);
    return count;
}

/* The same steps in float32 and in float64. Adding to `base` also turns -0 into +0. */
#define DEFINE_CONVERT(name, real, code_type, read, encode)                              \
    MWS_INLINE void name(const piece *p) {                                               \
        const mws_grid_spec *spec = &p->grid->spec;                                      \
        const mws_channel *channel = &p->grid->channels[p->c];                           \
        code_type *restrict codes = (code_type *)(void *)channel->codes + p->index;      \
        real base = channel->spec.invert, sign = channel->spec.invert ? -1 : 1;          \
        real bias = (real)channel->spec.bias, values[PIECE];                             \
        real lowest = (real)spec->lowest, highest = (real)spec->highest;                 \
        int64_t count = p->count;                                                        \
        code_type sound = 1;                                                             \
        read(p, values);                                                                 \
        for (int64_t i = 0; i < count; i++)                                              \
            sound &= (code_type)((values[i] >= lowest) & (values[i] <= highest));        \
        if (!sound) {                                                                    \
            double wide[PIECE];                                                          \
            for (int64_t i = 0; i < count; i++) wide[i] = values[i];                     \
            record_faults(p, wide);                                                      \
        }                                                                                \
        if (spec->noise == 0 && !mws_drops_edges(p->grid, p->c)) {                       \
            for (int64_t i = 0; i < count; i++) codes[i] = encode(base + sign * values[i] + bias); \
            return;                                                                      \
        }                                                                                \
        uint16_t kept[PIECE];                                                            \
        double noise[PIECE];                                                             \
        memset(codes, 0, (size_t)count * sizeof *codes);                                 \
        for (int64_t k = draw(p, kept, noise); k--;)                                     \
            codes[kept[k]] = encode(base + sign * values[kept[k]] + bias + (real)noise[k]); \
    }

DEFINE_CONVERT(convert_floats, float, uint32_t, read_floats, mws_code32)
DEFINE_CONVERT(convert_doubles, double, uint64_t, read_doubles, mws_code64)

MWS_INLINE void convert_bytes(const piece *p) {
    const mws_channel *channel = &p->grid->channels[p->c];
    uint8_t *restrict codes = channel->codes + p->index;
    int64_t count = p->count;
    gather(p, 1, codes);
    if (channel->spec.invert)
        for (int64_t i = 0; i < count; i++) codes[i] = (uint8_t)~codes[i];
}

/* ---- Walking a box ---- */

typedef struct {
    const char *values;
    const int64_t *corner, *extent, *strides; /* channel, z, y, x */
} box;

/* Loads one channel's edges that start in [begin, end), which lies in one plane of the box. */
MWS_INLINE void load_tile(mws_grid *grid, const box *from, int c, const int64_t begin[3],
                          const int64_t end[3]) {
    const mws_channel *channel = &grid->channels[c];
    int64_t low[3], high[3];
    for (int axis = 0; axis < 3; axis++) {
        low[axis] = mws_edges_before(channel, axis, begin[axis]);
        high[axis] = mws_edges_before(channel, axis, end[axis]);
    }
    if (!channel->edges || low[0] == high[0]) return;
    piece p = {.grid = grid, .c = c, .stride = from->strides[3] * channel->step[2]};
    for (int64_t y = low[1]; y < high[1]; y++)
        for (int64_t x = low[2]; x < high[2]; x += PIECE) {
            int64_t at[3] = {low[0], y, x}, bytes = (c - from->corner[0]) * from->strides[0];
            for (int axis = 0; axis < 3; axis++) {
                p.position[axis] = channel->first[axis] + at[axis] * channel->step[axis];
                bytes += (p.position[axis] - from->corner[axis + 1]) * from->strides[axis + 1];
            }
            p.values = from->values + bytes;
            p.index = (uint64_t)((at[0] * channel->count[1] + y) * channel->count[2] + x);
            p.count = MWS_MIN(PIECE, high[2] - x);
            if (grid->width == 1)
                convert_bytes(&p);
            else if (grid->width == 4)
                convert_floats(&p);
            else
                convert_doubles(&p);
        }
}

MWS_INLINE void load_box(mws_grid *grid, const box *from) {
    const int64_t *corner = from->corner, *extent = from->extent, y_end = corner[2] + extent[2];
    for (int64_t z = corner[1]; z < corner[1] + extent[1]; z++)
        for (int64_t y = corner[2]; y < y_end; y += TILE_ROWS) {
            int64_t begin[3] = {z, y, corner[3]};
            int64_t end[3] = {z + 1, MWS_MIN(y + TILE_ROWS, y_end), corner[3] + extent[3]};
            for (int64_t c = corner[0]; c < corner[0] + extent[0]; c++)
                load_tile(grid, from, (int)c, begin, end);
        }
}

#ifdef __x86_64__
__attribute__((target("avx2")))
#endif
static void load_box_vector(mws_grid *grid, const box *from) {
    load_box(grid, from);
}

void mws_grid_load(mws_grid *grid, const void *values, const int64_t corner[4],
                   const int64_t extent[4], const int64_t byte_strides[4]) {
    box from = {values, corner, extent, byte_strides};
    if (grid->kernels != mws_portable_kernels())
        load_box_vector(grid, &from);
    else
        load_box(grid, &from);
}
