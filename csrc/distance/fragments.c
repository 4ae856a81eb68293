/* The distance watershed (as in Beier et al., Nature Methods 14, 2017), without a queue.
 *
 * Seeds are the maxima of the smoothed distance to the boundaries. The relief is the smoothed
 * interior plus a little of that distance, which shares out the plateaus of a saturated map.
 *
 * A flood from the seeds takes each voxel from its highest neighbour, and enters a hill without a
 * seed by its highest pass. So every voxel first joins that neighbour, all at once. Then every hill
 * without a seed joins across its highest pass, in Boruvka's rounds. Ties go by place, so the result
 * does not depend on the order of the work. Time is O(n log hills). */
#include <string.h>

#include "distance/filters.h"
#include "structures/forest.h"

#define NO_VOXEL UINT32_MAX

/* Smoothing, in voxels. That of the distance joins the maxima of a ragged outline. Linkage mends
 * what it leaves split, so it is slight; but objects on a background may get no linkage. That of
 * the interior calms noise, and keeps a membrane of two voxels. */
#define SEED_SIGMA 1.5
#define SEED_SIGMA_ON_BACKGROUND 2.0
#define RELIEF_SIGMA 0.7

/* The whole range of the interior weighs six times the farthest distance, and the sum fits. */
#define INTERIOR_WEIGHT 96
#define DISTANCE_DIVISOR 4

enum { OUTSIDE, PLAIN, SEED };

typedef struct {
    mws_run *run;
    const mws_distance_spec *spec;
    const int64_t *shape;
    int64_t strides[3], reach[3]; /* 1 along the axes that fragments follow, else 0 */
    size_t voxels;
    const uint8_t *interior, *mask;
    uint8_t *kinds; /* each voxel */
    int16_t *distance, *relief;
    mws_link *forest; /* of voxels, and later of hills */
    uint32_t *labels, first_outside;
    uint8_t *hill_kinds, *is_settled; /* the second for each row: no pass in it matters any more */
    _Atomic uint64_t *passes;         /* each hill's highest */
} watershed;

static void for_rows(watershed *w, mws_task_function *function) {
    size_t rows = (size_t)(w->shape[0] * w->shape[1]);
    mws_parallel(w->run, rows, MWS_SPAN / (size_t)w->shape[2] + 1, function, w);
}

/* ---- Seeds and relief ---- */

static void mark_sides(void *context, mws_task task) {
    watershed w = *(watershed *)context;
    const mws_distance_spec spec = *w.spec;
    for (size_t v = task.begin; v < task.end; v++) {
        bool is_kept = w.interior[v] >= spec.background && (!w.mask || w.mask[v]);
        w.kinds[v] = is_kept ? PLAIN : OUTSIDE;
        w.distance[v] = is_kept && w.interior[v] > spec.boundary ? 1 : -1;
    }
}

static void copy_interior(void *context, mws_task task) {
    watershed w = *(watershed *)context;
    for (size_t v = task.begin; v < task.end; v++)
        w.relief[v] = (int16_t)(w.interior[v] * INTERIOR_WEIGHT);
}

static void add_distance(void *context, mws_task task) {
    watershed w = *(watershed *)context;
    for (size_t v = task.begin; v < task.end; v++)
        w.relief[v] = (int16_t)(w.relief[v] + w.distance[v] / DISTANCE_DIVISOR);
}

/* The steps to a voxel's neighbours along an axis: from `*low`, which is -1 or 0, to 0 or 1. */
static int64_t steps_at(const watershed *w, int axis, int64_t place, int64_t *low) {
    *low = place ? -w->reach[axis] : 0;
    return place + 1 < w->shape[axis] ? w->reach[axis] : 0;
}

static bool is_maximum(const watershed *w, const int16_t *at, const int64_t place[3]) {
    int64_t low[3], high[3];
    for (int axis = 0; axis < 3; axis++) high[axis] = steps_at(w, axis, place[axis], &low[axis]);
    for (int64_t z = low[0]; z <= high[0]; z++)
        for (int64_t y = low[1]; y <= high[1]; y++)
            for (int64_t x = low[2]; x <= high[2]; x++)
                if (at[z * w->strides[0] + y * w->strides[1] + x] > *at) return false;
    return true;
}

static void mark_seeds(void *context, mws_task task) {
    const watershed w = *(watershed *)context;
    for (int64_t row = (int64_t)task.begin; row < (int64_t)task.end; row++) {
        int64_t place[3] = {row / w.shape[1], row % w.shape[1], 0};
        for (int64_t x = 0, v = row * w.shape[2]; x < w.shape[2]; x++, v++) {
            const int16_t *at = w.distance + v;
            bool is_lower = w.reach[2] && x && x + 1 < w.shape[2] && *at < MWS_MAX(at[-1], at[1]);
            if (is_lower || w.kinds[v] == OUTSIDE || w.interior[v] <= w.spec->boundary) continue;
            place[2] = x;
            if (is_maximum(&w, at, place)) w.kinds[v] = SEED;
        }
    }
}

/* ---- Hills ---- */

/* The steps from the voxels of a row to their neighbours, in ascending order. One that does not
 * exist is 0; those along x are left for the caller to check. */
static void neighbours_of(const watershed *w, int64_t row, int64_t steps[6]) {
    int64_t place[2] = {row / w->shape[1], row % w->shape[1]}, low;
    for (int axis = 0; axis < 2; axis++) {
        steps[5 - axis] = steps_at(w, axis, place[axis], &low) * w->strides[axis];
        steps[axis] = low * w->strides[axis];
    }
}

static void climb(void *context, mws_task task) {
    const watershed w = *(watershed *)context;
    bool alone = w.run->threads == 1;
    for (int64_t row = (int64_t)task.begin, steps[6]; row < (int64_t)task.end; row++) {
        neighbours_of(&w, row, steps);
        for (int64_t x = 0, v = row * w.shape[2]; x < w.shape[2]; x++, v++) {
            steps[3] = steps_at(&w, 2, x, &steps[2]);
            int64_t best = w.first_outside;
            if (w.kinds[v] == PLAIN) {
                /* Of equal heights the earliest wins, so no two voxels choose each other. */
                int32_t top = w.relief[v] * 8 + 4;
                for (int i = 0; i < 6; i++) {
                    int32_t key = w.relief[v + steps[i]] * 8 + 7 - i - (i > 2);
                    top = w.kinds[v + steps[i]] != OUTSIDE && steps[i] && key > top ? key : top;
                }
                int rank = 7 - (top & 7);
                best = rank == 3 ? v : v + steps[rank - (rank > 3)];
            } else if (w.kinds[v] == SEED) {
                best = v;
                for (int i = 0; i < 3; i++)
                    if (w.kinds[v + steps[i]] == SEED)
                        mws_unite(w.forest, (uint32_t)v, (uint32_t)(v + steps[i]), alone);
            }
            mws_unite(w.forest, (uint32_t)v, (uint32_t)best, alone);
        }
    }
}

static void mark_hills(void *context, mws_task task) {
    const watershed w = *(watershed *)context;
    for (size_t v = task.begin; v < task.end; v++)
        if (w.kinds[v] == SEED)
            __atomic_store_n(&w.hill_kinds[w.labels[v]], SEED, __ATOMIC_RELAXED);
}

/* ---- Passes ---- */

static void raise_to(_Atomic uint64_t *highest, uint64_t pass) {
    uint64_t seen = atomic_load_explicit(highest, memory_order_relaxed);
    while (seen < pass && !atomic_compare_exchange_weak(highest, &seen, pass)) continue;
}

/* A pass is the height of its lower end, then of its upper one, then its voxel and its axis. */
static bool offer_pass(const watershed *w, int64_t v, int axis) {
    int64_t other = v + w->strides[axis];
    uint32_t a = mws_parent(w->forest, w->labels[v]), b = mws_parent(w->forest, w->labels[other]);
    int kind_a = w->hill_kinds[a], kind_b = w->hill_kinds[b];
    if (a == b || MWS_MIN(kind_a, kind_b) != PLAIN) return false;
    uint64_t low = (uint64_t)(MWS_MIN(w->relief[v], w->relief[other]) - INT16_MIN);
    uint64_t high = (uint64_t)(MWS_MAX(w->relief[v], w->relief[other]) - INT16_MIN);
    uint64_t pass = low << 48 | high >> 2 << 34 | (uint64_t)v << 2 | (uint64_t)axis;
    if (kind_a == PLAIN) raise_to(&w->passes[a], pass);
    if (kind_b == PLAIN) raise_to(&w->passes[b], pass);
    return true;
}

static void find_passes(void *context, mws_task task) {
    const watershed w = *(watershed *)context;
    for (int64_t row = (int64_t)task.begin, steps[6]; row < (int64_t)task.end; row++) {
        if (w.is_settled[row]) continue;
        neighbours_of(&w, row, steps);
        steps[3] = w.reach[2];
        bool is_open = false;
        for (int axis = 0; axis < 3; axis++) {
            int64_t step = steps[5 - axis], start = row * w.shape[2];
            for (int64_t v = start; step && v < start + w.shape[2] - (axis == 2); v++)
                if (w.labels[v] != w.labels[v + step]) is_open |= offer_pass(&w, v, axis);
        }
        w.is_settled[row] = !is_open;
    }
}

/* One round. Returns whether any hill has joined another. */
static bool cross_passes(watershed *w, size_t hills) {
    for_rows(w, find_passes);
    bool has_joined = false;
    for (size_t hill = 0; hill < hills && mws_ok(w->run); hill++) {
        uint64_t pass = atomic_exchange_explicit(&w->passes[hill], 0, memory_order_relaxed);
        if (!pass) continue;
        int64_t v = (uint32_t)(pass >> 2);
        mws_unite(w->forest, w->labels[v], w->labels[v + w->strides[pass & 3]], true);
        has_joined = true;
    }
    mws_forest_flatten(w->run, w->forest, hills);
    for (size_t hill = 0; hill < hills; hill++)
        if (w->hill_kinds[hill] == SEED) w->hill_kinds[mws_parent(w->forest, hill)] = SEED;
    return has_joined;
}

/* Turns the hills in `labels` into fragments, and counts those. */
static uint32_t join_hills(watershed *w, size_t hills) {
    w->hill_kinds = MWS_UNSET(w->run, uint8_t, hills);
    w->is_settled = MWS_NEW(w->run, uint8_t, (size_t)(w->shape[0] * w->shape[1]));
    w->passes = MWS_NEW(w->run, _Atomic uint64_t, hills);
    uint32_t *numbers = (uint32_t *)w->forest, count = 0;
    if (mws_ok(w->run)) {
        for (size_t hill = 0; hill < hills; hill++) w->hill_kinds[hill] = PLAIN;
        if (w->first_outside != NO_VOXEL) w->hill_kinds[w->labels[w->first_outside]] = OUTSIDE;
        mws_parallel(w->run, w->voxels, MWS_SPAN, mark_hills, w);
        mws_forest_reset(w->run, w->forest, hills);
        while (cross_passes(w, hills)) continue;
    }
    for (size_t hill = 0; hill < hills && mws_ok(w->run); hill++) {
        uint32_t root = numbers[hill];
        numbers[hill] = root != hill ? numbers[root] : w->hill_kinds[hill] == OUTSIDE ? 0 : ++count;
    }
    mws_look_up(w->run, numbers, w->labels, w->voxels, w->labels);
    mws_free(w->hill_kinds), mws_free(w->is_settled), mws_free(w->passes);
    return count;
}

static void shape_relief(watershed *w) {
    const mws_lattice *lattice = &w->spec->lattice;
    w->distance = MWS_UNSET(w->run, int16_t, w->voxels);
    mws_field distance = {w->distance, MWS_UNSET(w->run, int16_t, w->voxels)};
    mws_parallel(w->run, w->voxels, MWS_SPAN, mark_sides, w);
    mws_signed_distance(w->run, lattice, &distance);
    double sigma = w->spec->background ? SEED_SIGMA_ON_BACKGROUND : SEED_SIGMA;
    mws_smooth(w->run, lattice, sigma, &distance);
    w->distance = distance.values;
    for_rows(w, mark_seeds);

    mws_field relief = {w->relief = distance.spare, MWS_UNSET(w->run, int16_t, w->voxels)};
    mws_parallel(w->run, w->voxels, MWS_SPAN, copy_interior, w);
    mws_smooth(w->run, lattice, RELIEF_SIGMA, &relief);
    w->relief = relief.values;
    mws_parallel(w->run, w->voxels, MWS_SPAN, add_distance, w);
    mws_free(relief.spare), mws_free(w->distance);
}

mws_status mws_distance_fragments(mws_run *run, const mws_distance_spec *spec,
                                  const uint8_t *interior, const uint8_t *mask, uint32_t *labels,
                                  uint32_t *largest) {
    const int64_t *shape = spec->lattice.shape;
    watershed w = {.run = run, .spec = spec, .shape = shape, .labels = labels};
    w.interior = interior, w.mask = mask;
    w.strides[0] = shape[1] * shape[2], w.strides[1] = shape[2], w.strides[2] = 1;
    for (int axis = 0; axis < 3; axis++) w.reach[axis] = spec->lattice.spacing[axis] > 0;
    w.voxels = (size_t)(shape[0] * w.strides[0]);
    w.kinds = MWS_UNSET(run, uint8_t, w.voxels);
    shape_relief(&w);

    w.forest = MWS_UNSET(run, mws_link, w.voxels);
    const uint8_t *outside = mws_ok(run) ? memchr(w.kinds, OUTSIDE, w.voxels) : NULL;
    w.first_outside = outside ? (uint32_t)(outside - w.kinds) : NO_VOXEL;
    mws_forest_reset(run, w.forest, w.voxels);
    for_rows(&w, climb);
    mws_forest_flatten(run, w.forest, w.voxels);
    *largest = join_hills(&w, mws_forest_number(run, w.forest, w.voxels, labels));
    mws_free(w.forest), mws_free(w.relief), mws_free(w.kinds);
    return mws_run_status(run);
}
