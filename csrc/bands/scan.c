/* A band's three streaming passes over the grid. A task takes a range of voxels through every
 * channel, so the labels that it compares stay in the cache. */
#include "bands/bands.h"

static bool empty(mws_range range) { return range.begin == range.end; }

/* No edge matters that ends under the mask, or between two seeds, which never merge. */
static inline bool is_void(uint32_t seeds, uint32_t a, uint32_t b) {
    return !a || !b || (seeds && MWS_MAX(a, b) <= seeds);
}

/* ---- Pass 1: the components of the clusters under the band's attractive edges ---- */

static void link_span(void *context, mws_task task) {
    mws_band *band = context;
    const mws_clustering *state = band->state;
    mws_link *forest = band->forest;
    uint32_t seeds = state->seeds;
    bool alone = state->run->threads == 1;
    uint64_t bits[MWS_WORDS(MWS_SPAN)];
    for (int c = state->grid->spec.channel_count; c--;) {
        mws_range range = band->ranges[c].attractive;
        if (empty(range)) continue;
        mws_rows row = mws_rows_in(state->grid, c, task.begin, task.end);
        while (mws_next_row(&row)) {
            mws_row_select(&row, state->run, range, bits);
            mws_row_keep(&row, state->run, state->cluster, false, bits);
            const uint32_t *from = state->cluster + row.from, *to = state->cluster + row.to;
            size_t step = row.step, count = row.count;
            MWS_FOR_BITS(i, bits, count) {
                uint32_t a = from[i * step], b = to[i * step];
                if (!is_void(seeds, a, b)) mws_unite(forest, a, b, alone);
            }
        }
    }
}

static void mark_joined(void *context, mws_task task) {
    mws_band *band = context;
    for (uint32_t cluster = (uint32_t)task.begin; cluster < task.end; cluster++)
        if (mws_parent(band->forest, cluster) != cluster) mws_mark_conflict(band, cluster);
}

void mws_band_link(mws_band *band) {
    const mws_clustering *state = band->state;
    size_t voxels = state->grid->voxels;
    if (band->whole) {
        for (size_t cluster = 0; mws_ok(state->run) && cluster < state->clusters; cluster++)
            mws_set_parent(band->forest, cluster, cluster != 0);
        if (mws_ok(state->run)) mws_mark_conflict(band, 1);
        return;
    }
    mws_forest_reset(state->run, band->forest, state->clusters);
    mws_parallel(state->run, voxels, MWS_SPAN, link_span, band);
    mws_forest_flatten(state->run, band->forest, state->clusters);
    if (band->crowded) mws_parallel(state->run, state->clusters, MWS_SPAN, mark_joined, band);
    mws_look_up(state->run, (const uint32_t *)band->forest, state->cluster, voxels, band->scratch);
}

/* ---- Writing to the piles ---- */

/* Appends the row's selected edges, and returns the new end. */
MWS_INLINE mws_edge *write_edges(const mws_band *band, const mws_rows *row, const uint64_t *bits,
                                 bool conflicted_only, mws_edge *out) {
    const mws_grid *grid = row->grid;
    const uint32_t *from = band->state->cluster + row->from, *to = band->state->cluster + row->to;
    const uint32_t *component = band->scratch + row->from;
    const uint8_t *conflicted = (const uint8_t *)band->conflicted;
    /* mws_repels and mws_key, without their branches. */
    uint64_t flip = band->state->by_sign ? grid->key_mask : 0, last_repulsive = mws_zero_code(grid);
    if (!flip) last_repulsive = row->channel->spec.role == MWS_REPULSIVE ? UINT64_MAX : 0;
    uint32_t seeds = band->state->seeds;
    size_t step = row->step, count = row->count;
    MWS_FOR_BITS(i, bits, count) {
        if (conflicted_only && !conflicted[component[i * step]]) continue;
        uint32_t a = from[i * step], b = to[i * step];
        if (is_void(seeds, a, b)) continue;
        uint64_t code = mws_grid_code(grid, row->channel, row->index + i);
        bool repels = code <= last_repulsive;
        *out++ = mws_make_edge(code ^ (flip & -(uint64_t)repels), a, b, repels);
    }
    return out;
}

/* Adds the row's edges in the range, which may be empty, to `bits`. */
static inline void select_more(const mws_rows *row, const mws_run *run, mws_range range,
                               uint64_t *bits) {
    if (empty(range)) return;
    uint64_t more[MWS_WORDS(MWS_SPAN)];
    mws_row_select(row, run, range, more);
    for (size_t w = 0; w < MWS_WORDS(row->count); w++) bits[w] |= more[w];
}

static void *reserve(const mws_band *band, mws_pile *pile, mws_task task, size_t item_size) {
    size_t most = (task.end - task.begin) * item_size;
    return mws_arena_reserve(&pile->arenas[task.worker], band->state->run, most);
}

static void keep_edges(mws_subgraph *graph, mws_task task, int c, mws_edge *edges, size_t count) {
    *mws_piece_at(graph, &graph->edges, (size_t)c, task.index) = (mws_piece){edges, count};
    mws_arena_take(&graph->edges.arenas[task.worker], count * sizeof *edges);
}

/* A channel's edges in the band, from the conflicted components. */
static void gather_channel(mws_band *band, mws_task task, int c, mws_recent *recent) {
    const mws_clustering *state = band->state;
    mws_channel_band ranges = band->ranges[c];
    mws_edge *edges = reserve(band, &band->graph.edges, task, sizeof *edges), *edge = edges;
    if (!edges) return;
    bool may_leave_component = !empty(ranges.repulsive) && !band->whole;
    uint64_t bits[MWS_WORDS(MWS_SPAN)];
    for (mws_rows row = mws_rows_in(state->grid, c, task.begin, task.end); mws_next_row(&row);) {
        mws_row_select(&row, state->run, ranges.attractive, bits);
        select_more(&row, state->run, ranges.repulsive, bits);
        if (may_leave_component) mws_row_keep(&row, state->run, band->scratch, true, bits);
        mws_row_keep(&row, state->run, state->cluster, false, bits);
        edge = write_edges(band, &row, bits, !band->crowded, edge);
    }
    size_t count = mws_drop_repeats(recent, edges, (size_t)(edge - edges), edges);
    keep_edges(&band->graph, task, c, edges, count);
}

/* ---- Pass 2: the relevant repulsive edges, and the components that hold one, or two seeds.
 * In a crowded band those are known beforehand, and this pass does pass 3's work too ---- */

/* Between two large clusters run long stretches of edges. Clears each selected edge whose left
 * neighbour is in `mutexes` and joins the same clusters. */
static void drop_stretches(const mws_band *band, const mws_rows *row, const uint64_t *mutexes,
                           uint64_t *bits) {
    const mws_kernels *kernels = band->state->run->kernels;
    const uint32_t *from = band->state->cluster + row->from, *to = band->state->cluster + row->to;
    uint64_t repeated[MWS_WORDS(MWS_SPAN)], carry = 0; /* bit i: edge i + 1 repeats edge i */
    size_t words = MWS_WORDS(row->count);
    for (size_t w = 0; w < words; w++)
        repeated[w] = mutexes[w] & (bits[w] >> 1 | (w + 1 < words ? bits[w + 1] << 63 : 0));
    kernels->keep(from, from + row->step, row->step, row->count - 1, true, repeated);
    kernels->keep(to, to + row->step, row->step, row->count - 1, true, repeated);
    for (size_t w = 0; w < words; carry = repeated[w++] >> 63)
        bits[w] &= ~(repeated[w] << 1 | carry);
}

static mws_ends *write_mutexes(const mws_band *band, const mws_rows *row, const uint64_t *bits,
                               mws_ends *out) {
    const uint32_t *from = band->state->cluster + row->from, *to = band->state->cluster + row->to;
    size_t step = row->step, count = row->count;
    uint32_t seeds = band->state->seeds;
    MWS_FOR_BITS(i, bits, count) {
        uint32_t a = from[i * step], b = to[i * step];
        if (is_void(seeds, a, b)) continue;
        *out++ = (mws_ends){a, b};
    }
    return out;
}

static void scan_repulsion(mws_band *band, mws_task task, int c, mws_recent *recent) {
    const mws_clustering *state = band->state;
    mws_subgraph *graph = &band->graph;
    mws_channel_band ranges = band->ranges[c];
    mws_ends *mutexes = reserve(band, &graph->mutexes, task, sizeof *mutexes), *mutex = mutexes;
    mws_edge *edges = reserve(band, &graph->edges, task, sizeof *edges), *edge = edges;
    if (!mutexes || !edges) return;

    mws_range attractive = band->crowded ? ranges.attractive : (mws_range){0, 0};
    uint64_t bits[MWS_WORDS(MWS_SPAN)], above[MWS_WORDS(MWS_SPAN)];
    for (mws_rows row = mws_rows_in(state->grid, c, task.begin, task.end); mws_next_row(&row);) {
        size_t words = MWS_WORDS(row.count);
        uint64_t any = 0;
        mws_row_select(&row, state->run, ranges.stronger, bits);
        select_more(&row, state->run, attractive, bits);
        if (!band->whole) mws_row_keep(&row, state->run, band->scratch, true, bits);
        mws_row_keep(&row, state->run, state->cluster, false, bits);
        for (size_t w = 0; w < words; w++) any |= bits[w], above[w] = 0;
        if (!any) continue;
        if (!empty(ranges.above)) mws_row_select(&row, state->run, ranges.above, above);
        for (size_t w = 0; w < words; w++) above[w] &= bits[w];
        drop_stretches(band, &row, above, bits);
        for (size_t w = 0; w < words; w++) above[w] &= bits[w], bits[w] &= ~above[w];
        mutex = write_mutexes(band, &row, above, mutex);
        edge = write_edges(band, &row, bits, false, edge);
    }

    mutex = mutexes + mws_drop_repeated_mutexes(recent, mutexes, (size_t)(mutex - mutexes));
    edge = edges + mws_drop_repeats(recent, edges, (size_t)(edge - edges), edges);
    size_t count = (size_t)(mutex - mutexes);
    *mws_piece_at(graph, &graph->mutexes, (size_t)c, task.index) = (mws_piece){mutexes, count};
    mws_arena_take(&graph->mutexes.arenas[task.worker], count * sizeof *mutexes);
    if (!band->crowded) {
        for (const mws_ends *m = mutexes; m < mutex; m++) mws_mark_conflict(band, m->u);
        for (const mws_edge *e = edges; e < edge; e++) mws_mark_conflict(band, e->ends.u);
    }
    /* Otherwise pass 3 takes both roles of the channel, which keeps its edges in their order. */
    if (band->crowded || empty(ranges.attractive))
        keep_edges(graph, task, c, edges, (size_t)(edge - edges));
}

static void conflict_span(void *context, mws_task task) {
    mws_band *band = context;
    mws_recent recent = {0};
    for (int c = 0; c < band->state->grid->spec.channel_count; c++)
        if (!band->state->flood && !empty(band->ranges[c].stronger))
            scan_repulsion(band, task, c, &recent);
        else if (band->crowded && !empty(band->ranges[c].attractive))
            gather_channel(band, task, c, &recent);
}

void mws_band_find_conflicts(mws_band *band) {
    const mws_clustering *state = band->state;
    mws_parallel(state->run, state->grid->voxels, MWS_SPAN, conflict_span, band);
    /* Seeds are the smallest clusters, so a seed that is not a root is under another seed. */
    for (uint32_t seed = 1; mws_ok(state->run) && seed <= state->seeds; seed++)
        if (mws_parent(band->forest, seed) != seed) mws_mark_conflict(band, seed);
}

/* ---- Pass 3: the attractive edges of the conflicted components ---- */

static void gather_span(void *context, mws_task task) {
    mws_band *band = context;
    mws_recent recent = {0};
    for (int c = 0; c < band->state->grid->spec.channel_count; c++)
        if (!empty(band->ranges[c].attractive)) gather_channel(band, task, c, &recent);
}

void mws_band_gather(mws_band *band) {
    mws_parallel(band->state->run, band->state->grid->voxels, MWS_SPAN, gather_span, band);
}
