/* A band's three streaming passes over the grid. A task takes a range of voxels through every
 * channel, so the labels that it compares stay in the cache. */
#include "band.h"
#include "bits.h"

#define CACHE_BITS 11

static bool empty(mws_range range) { return range.begin == range.end; }

/* ---- Pass 1: the components of the clusters under the band's attractive edges ---- */

static void link_span(void *context, mws_task task) {
    mws_band *band = context;
    const mws_clustering *state = band->state;
    mws_link *forest = band->forest;
    uint64_t bits[MWS_WORDS(MWS_SPAN)];
    for (int c = state->grid->spec.channel_count; c--;) {
        mws_range range = band->ranges[c].attractive;
        if (empty(range)) continue;
        for (mws_rows row = mws_rows_in(state->grid, c, task.begin, task.end); mws_next_row(&row);) {
            const uint32_t *from = state->cluster + row.from, *to = state->cluster + row.to;
            mws_row_select(&row, state->run, range, bits);
            mws_row_keep(&row, state->run, state->cluster, false, bits);
            size_t step = row.step, count = row.count;
            MWS_FOR_BITS(i, bits, count) {
                uint32_t a = from[i * step], b = to[i * step];
                if (a && b) mws_unite(forest, a, b);
            }
        }
    }
}

void mws_band_link(mws_band *band) {
    const mws_clustering *state = band->state;
    size_t voxels = state->grid->voxels;
    mws_forest_reset(state->run, band->forest, state->clusters);
    mws_parallel(state->run, voxels, MWS_SPAN, link_span, band);
    mws_forest_flatten(state->run, band->forest, state->clusters);
    mws_look_up(state->run, (const uint32_t *)band->forest, state->cluster, voxels, band->scratch);
}

/* ---- Piles ---- */

static void open_pile(mws_pile *pile, const mws_clustering *state) {
    size_t tasks = mws_task_count(state->grid->voxels, MWS_SPAN);
    pile->piece_count = tasks * (size_t)state->grid->spec.channel_count;
    pile->pieces = MWS_NEW(state->run, mws_piece, pile->piece_count);
    pile->arenas = MWS_NEW(state->run, mws_arena, (size_t)state->run->threads);
}

void mws_pile_clear(mws_pile *pile, const mws_run *run) {
    for (int worker = 0; pile->arenas && worker < run->threads; worker++)
        mws_arena_clear(&pile->arenas[worker]);
    mws_free(pile->arenas);
    mws_free(pile->pieces);
    *pile = (mws_pile){0};
}

static mws_piece *piece_of(const mws_pile *pile, const mws_grid *grid, mws_task task, int c) {
    return &pile->pieces[(size_t)c * mws_task_count(grid->voxels, MWS_SPAN) + task.index];
}

/* Keeps the row's selected edges that lie between two clusters of one component. */
static void keep_relevant(const mws_band *band, const mws_rows *row, uint64_t *bits) {
    mws_row_keep(row, band->state->run, band->scratch, true, bits);
    mws_row_keep(row, band->state->run, band->state->cluster, false, bits);
}

/* ---- Pass 2: the components that hold a relevant repulsive edge, or two seeds ---- */

/* Marks the conflicts of one channel, and writes out those from above the band. `recent` holds
 * pairs written lately: a voxel meets the same large cluster through many offsets. */
static size_t scan_repulsion(mws_band *band, mws_task task, int c, uint64_t *recent,
                             mws_ends *out, bool *in_band) {
    const mws_clustering *state = band->state;
    mws_channel_band ranges = band->ranges[c];
    _Atomic uint8_t *conflicted = band->conflicted;
    uint64_t bits[MWS_WORDS(MWS_SPAN)], inside[MWS_WORDS(MWS_SPAN)];
    size_t written = 0;
    for (mws_rows row = mws_rows_in(state->grid, c, task.begin, task.end); mws_next_row(&row);) {
        const uint32_t *from = state->cluster + row.from, *to = state->cluster + row.to;
        const uint32_t *component = band->scratch + row.from;
        size_t step = row.step, count = row.count;
        mws_row_select(&row, state->run, ranges.stronger, bits);
        keep_relevant(band, &row, bits);
        uint64_t any = 0;
        for (size_t word = 0; word < MWS_WORDS(count); word++) any |= bits[word];
        if (!any) continue;

        MWS_FOR_BITS(i, bits, count) {
            _Atomic uint8_t *flag = &conflicted[component[i * step]];
            if (atomic_load_explicit(flag, memory_order_relaxed)) continue;
            atomic_store_explicit(flag, 1, memory_order_relaxed);
            atomic_store_explicit(&band->any_conflict, true, memory_order_relaxed);
        }
        if (!empty(ranges.repulsive)) {
            mws_row_select(&row, state->run, ranges.repulsive, inside);
            for (size_t word = 0; word < MWS_WORDS(count); word++) {
                *in_band |= (bits[word] & inside[word]) != 0;
                bits[word] &= ~inside[word];
            }
        }
        MWS_FOR_BITS(i, bits, count) {
            mws_ends ends = {from[i * step], to[i * step]};
            uint64_t pair = mws_pair(ends.u, ends.v), *seen = &recent[mws_slot(pair, CACHE_BITS)];
            out[written] = ends;
            written += *seen != pair;
            *seen = pair;
        }
    }
    return written;
}

static void conflict_span(void *context, mws_task task) {
    mws_band *band = context;
    const mws_grid *grid = band->state->grid;
    mws_arena *arena = &band->mutexes.arenas[task.worker];
    uint64_t recent[1 << CACHE_BITS] = {0};
    for (int c = 0; c < grid->spec.channel_count; c++) {
        if (empty(band->ranges[c].stronger)) continue;
        size_t most = (task.end - task.begin) * sizeof(mws_ends);
        mws_ends *out = mws_arena_reserve(arena, band->state->run, most);
        if (!out) return;
        bool in_band = false;
        size_t count = scan_repulsion(band, task, c, recent, out, &in_band);
        mws_arena_take(arena, count * sizeof *out);
        *piece_of(&band->mutexes, grid, task, c) = (mws_piece){out, count};
        /* A note for pass 3, which skips the pieces that have no repulsive edge for it. */
        piece_of(&band->edges, grid, task, c)->count = in_band;
    }
}

void mws_band_find_conflicts(mws_band *band) {
    const mws_clustering *state = band->state;
    open_pile(&band->mutexes, state);
    open_pile(&band->edges, state);
    if (!state->flood) mws_parallel(state->run, state->grid->voxels, MWS_SPAN, conflict_span, band);
    /* Seeds are the smallest clusters, so a seed that is not a root is under another seed. */
    for (uint32_t seed = 1; mws_ok(state->run) && seed <= state->seeds; seed++) {
        uint32_t root = mws_parent(band->forest, seed);
        if (root == seed) continue;
        atomic_store_explicit(&band->conflicted[root], 1, memory_order_relaxed);
        atomic_store_explicit(&band->any_conflict, true, memory_order_relaxed);
    }
}

/* ---- Pass 3: the band's edges in the conflicted components ---- */

typedef struct {
    uint64_t pair, key;
} sighting;

/* Selects the row's edges of either role that are in the band. */
static void select_band(const mws_rows *row, const mws_run *run, mws_channel_band ranges,
                        uint64_t *bits) {
    bool attracts = !empty(ranges.attractive);
    mws_row_select(row, run, attracts ? ranges.attractive : ranges.repulsive, bits);
    if (!attracts || empty(ranges.repulsive)) return;
    uint64_t more[MWS_WORDS(MWS_SPAN)];
    mws_row_select(row, run, ranges.repulsive, more);
    for (size_t word = 0; word < MWS_WORDS(row->count); word++) bits[word] |= more[word];
}

/* The first edge between two clusters settles them: they merge, or they exclude each other for
 * good. So an edge is left out if `recent` shows an earlier one between the same two. */
static size_t gather_channel(mws_band *band, mws_task task, int c, mws_channel_band ranges,
                             sighting *recent, mws_edge *out) {
    const mws_clustering *state = band->state;
    const mws_grid *grid = state->grid;
    const uint8_t *conflicted = (const uint8_t *)band->conflicted;
    bool by_sign = state->by_sign;
    uint64_t bits[MWS_WORDS(MWS_SPAN)];
    size_t written = 0;
    for (mws_rows row = mws_rows_in(grid, c, task.begin, task.end); mws_next_row(&row);) {
        const uint32_t *from = state->cluster + row.from, *to = state->cluster + row.to;
        const uint32_t *component = band->scratch + row.from;
        size_t step = row.step, count = row.count;
        select_band(&row, state->run, ranges, bits);
        keep_relevant(band, &row, bits);
        MWS_FOR_BITS(i, bits, count) {
            if (!conflicted[component[i * step]]) continue;
            uint32_t a = from[i * step], b = to[i * step];
            uint64_t code = mws_grid_code(grid, row.channel, row.index + i);
            uint64_t key = mws_key(grid, by_sign, code), pair = mws_pair(a, b);
            sighting *seen = &recent[mws_slot(pair, CACHE_BITS)];
            uint64_t earlier = seen->pair == pair ? seen->key : 0;
            out[written] = mws_make_edge(key, a, b, mws_repels(grid, by_sign, row.channel, code));
            written += key > earlier;
            *seen = (sighting){pair, MWS_MAX(key, earlier)};
        }
    }
    return written;
}

static void widen_keys(mws_band *band, const mws_edge *edges, size_t count) {
    uint64_t lowest = UINT64_MAX, highest = 0;
    for (size_t i = 0; i < count; i++) {
        lowest = MWS_MIN(lowest, edges[i].key);
        highest = MWS_MAX(highest, edges[i].key);
    }
    mws_atomic_min(&band->lowest_key, lowest);
    mws_atomic_max(&band->highest_key, highest);
}

static void gather_span(void *context, mws_task task) {
    mws_band *band = context;
    const mws_grid *grid = band->state->grid;
    mws_arena *arena = &band->edges.arenas[task.worker];
    sighting recent[1 << CACHE_BITS] = {{0}};
    for (int c = 0; c < grid->spec.channel_count; c++) {
        mws_piece *piece = piece_of(&band->edges, grid, task, c);
        mws_channel_band ranges = band->ranges[c];
        if (!piece->count) ranges.repulsive = (mws_range){0, 0};
        if (empty(ranges.attractive) && empty(ranges.repulsive)) continue;
        size_t most = (task.end - task.begin) * sizeof(mws_edge);
        mws_edge *out = mws_arena_reserve(arena, band->state->run, most);
        if (!out) return;
        *piece = (mws_piece){out, gather_channel(band, task, c, ranges, recent, out)};
        mws_arena_take(arena, piece->count * sizeof *out);
        widen_keys(band, out, piece->count);
    }
}

void mws_band_gather(mws_band *band) {
    band->lowest_key = UINT64_MAX;
    band->highest_key = 0;
    mws_parallel(band->state->run, band->state->grid->voxels, MWS_SPAN, gather_span, band);
}
