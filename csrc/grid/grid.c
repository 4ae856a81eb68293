/* The geometry of the compact form. */
#include <float.h>
#include <math.h>

#include "base/bits.h"
#include "grid/grid.h"

#define MOST_DEVIATIONS 9 /* the noise of random.h lies no further out */

static bool thinned(const mws_grid_spec *spec, const mws_channel *channel) {
    return channel->spec.role == MWS_REPULSIVE && !spec->random_strides;
}

static void lay_out(const mws_grid_spec *spec, mws_channel *channel) {
    channel->edges = channel->spec.role != MWS_UNUSED;
    for (int axis = 0; axis < 3; axis++) {
        int64_t offset = channel->spec.offset[axis];
        int64_t step = thinned(spec, channel) ? spec->strides[axis] : 1;
        int64_t begin = MWS_MAX(0, -offset), end = spec->shape[axis] - MWS_MAX(0, offset);
        begin += (step - (spec->origin[axis] + begin) % step) % step;
        channel->first[axis] = begin;
        channel->step[axis] = step;
        channel->count[axis] = begin < end ? (end - begin + step - 1) / step : 0;
        channel->edges *= (uint64_t)channel->count[axis];
    }
    const int64_t *offset = channel->spec.offset;
    if (channel->edges)
        channel->delta = (offset[0] * spec->shape[1] + offset[1]) * spec->shape[2] + offset[2];
}

static void fill_table(mws_channel *channel) {
    bool invert = channel->spec.invert;
    for (int byte = 0; byte < 256; byte++) {
        float value = (float)(invert ? 255 - byte : byte) / 255.0f;
        channel->table[byte] =
            mws_code32((invert ? 1.0f - value : value) + (float)channel->spec.bias);
    }
}

/* The greatest hash of an edge that random strides keep. Stored labels depend on it. */
static uint64_t last_kept(const int64_t strides[3]) {
    double one_in = (double)strides[0] * (double)strides[1] * (double)strides[2];
    uint64_t last = 0;
    for (uint64_t bit = (uint64_t)1 << 63; bit; bit >>= 1)
        if ((double)(int64_t)((last | bit) >> 11) * one_in < 0x1p53) last |= bit;
    return last;
}

static int code_width(const mws_grid_spec *spec) {
    if (spec->type == MWS_FLOAT64) return 8;
    return spec->type == MWS_UINT8 && spec->noise == 0 && !spec->random_strides ? 1 : 4;
}

uint64_t mws_grid_storage_bytes(const mws_grid_spec *spec) {
    uint64_t edges = 0;
    for (int c = 0; c < spec->channel_count; c++) {
        mws_channel channel = {.spec = spec->channels[c]};
        lay_out(spec, &channel);
        edges += channel.edges;
    }
    return edges * (uint64_t)code_width(spec) + MWS_CODE_PADDING;
}

mws_grid *mws_grid_create(mws_run *run, const mws_grid_spec *spec) {
    size_t channels = (size_t)spec->channel_count;
    mws_grid *grid = mws_alloc(run, 1, sizeof *grid + channels * sizeof(mws_channel));
    if (!grid) return NULL;
    grid->spec = *spec;
    grid->spec.channels = NULL;
    grid->voxels = (size_t)(spec->shape[0] * spec->shape[1] * spec->shape[2]);
    grid->width = code_width(spec);
    grid->key_mask = grid->width == 8 ? UINT64_MAX : UINT32_MAX;
    grid->last_kept = last_kept(spec->strides);
    grid->kernels = run->kernels;
    grid->faults.nan_channel = -1;
    pthread_mutex_init(&grid->faults_lock, NULL);

    size_t width = (size_t)grid->width;
    for (size_t c = 0; c < channels; c++) {
        grid->channels[c].spec = spec->channels[c];
        lay_out(spec, &grid->channels[c]);
        fill_table(&grid->channels[c]);
    }
    grid->codes = spec->storage ? spec->storage : mws_alloc(run, mws_grid_storage_bytes(spec), 1);
    if (!grid->codes) {
        mws_grid_destroy(grid);
        return NULL;
    }
    for (size_t c = 0, before = 0; c < channels; before += grid->channels[c++].edges)
        grid->channels[c].codes = grid->codes + before * width;
    return grid;
}

void mws_grid_destroy(mws_grid *grid) {
    if (!grid) return;
    pthread_mutex_destroy(&grid->faults_lock);
    if (!grid->spec.storage) mws_free(grid->codes);
    mws_free(grid);
}

/* The least key with which an edge of channel `c` comes before the place. */
static uint64_t least_key_before(mws_place place, int c) {
    return MWS_MAX(place.key + (c > place.channel), 1);
}

static uint64_t bytes_below(const mws_channel *channel, uint64_t code) {
    uint64_t count = 0;
    for (int byte = 0; byte < 256; byte++) count += channel->table[byte] < code;
    return count;
}

/* The codes that the bounds on the values leave to a channel, with room for rounding. With a bias,
 * that spares most channels the first bands' search for one of the two roles. */
static mws_range possible_codes(const mws_grid *grid, const mws_channel *channel) {
    const mws_grid_spec *spec = &grid->spec;
    if (grid->faults.out_of_range) return mws_any_code(grid);
    double bias = channel->spec.bias;
    double low = channel->spec.invert ? 1 - spec->highest : spec->lowest;
    double high = channel->spec.invert ? 1 - spec->lowest : spec->highest;
    double size = 1 + fabs(low) + fabs(high) + fabs(bias);
    double reach = MOST_DEVIATIONS * fabs(spec->noise) + 1e-6 * size;
    low += bias - reach, high += bias + reach;
    if (!(size + reach < FLT_MAX)) return mws_any_code(grid);
    if (grid->width == 8) return (mws_range){mws_code64(low), mws_code64(high)};
    return (mws_range){mws_code32((float)low), mws_code32((float)high)};
}

mws_range mws_grid_range(const mws_grid *grid, bool by_sign, int c, mws_role role, mws_place after,
                         mws_place until) {
    const mws_channel *channel = &grid->channels[c];
    mws_range range = {least_key_before(until, c), least_key_before(after, c)};
    uint64_t positive = mws_zero_code(grid) + 1;
    if (!channel->edges || (!by_sign && role != channel->spec.role)) return (mws_range){0, 0};
    if (by_sign && role == MWS_ATTRACTIVE) range.begin = MWS_MAX(range.begin, positive);
    if (by_sign && role == MWS_REPULSIVE)
        range = (mws_range){(range.end ^ grid->key_mask) + 1,
                            MWS_MIN((range.begin ^ grid->key_mask) + 1, positive)};
    if (grid->width == 1) {
        range = (mws_range){bytes_below(channel, range.begin), bytes_below(channel, range.end)};
    } else {
        mws_range possible = possible_codes(grid, channel);
        range = (mws_range){MWS_MAX(range.begin, possible.begin), MWS_MIN(range.end, possible.end)};
    }
    return range.begin < range.end ? range : (mws_range){0, 0};
}

size_t mws_edge_start(const mws_grid *grid, const mws_channel *channel, uint64_t index) {
    int64_t voxel = 0, scale = 1, left = (int64_t)index;
    for (int axis = 2; axis >= 0; axis--) {
        voxel += (channel->first[axis] + left % channel->count[axis] * channel->step[axis]) * scale;
        left /= channel->count[axis];
        scale *= grid->spec.shape[axis];
    }
    return (size_t)voxel;
}

/* How many of the channel's edges start before the voxel. */
static uint64_t rank(const mws_grid *grid, const mws_channel *channel, size_t voxel) {
    const int64_t *shape = grid->spec.shape, flat = (int64_t)voxel;
    int64_t position[3] = {flat / shape[2] / shape[1], flat / shape[2] % shape[1], flat % shape[2]};
    int64_t before = 0;
    bool on_edges = true; /* the axes so far meet a plane, then a row, that has edges */
    for (int axis = 0; axis < 3; axis++) {
        int64_t here = mws_edges_before(channel, axis, position[axis]);
        before = before * channel->count[axis] + (on_edges ? here : 0);
        on_edges = on_edges && mws_edges_before(channel, axis, position[axis] + 1) > here;
    }
    return (uint64_t)before;
}

mws_rows mws_rows_in(const mws_grid *grid, int c, size_t begin, size_t end) {
    const mws_channel *channel = &grid->channels[c];
    mws_rows rows = {.grid = grid, .channel = channel, .step = (size_t)channel->step[2]};
    if (!channel->edges) return rows;
    rows.index = rank(grid, channel, begin);
    rows.end = rank(grid, channel, end);
    int64_t line = (int64_t)rows.index / channel->count[2];
    rows.x = (int64_t)rows.index % channel->count[2];
    rows.y = line % channel->count[1];
    rows.z = line / channel->count[1];
    return rows;
}
