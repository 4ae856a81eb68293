/* Each pass combines a piece of a row with the pieces that lie up to `reach` steps away along one
 * axis, so that all inner loops run along x and vectorise. Beyond a face, its values repeat.
 *
 * The distance transform is that of Saito and Toriwaki (Pattern Recognition 27, 1994), for both
 * sides at once: a pass lowers each squared distance to the least of a neighbour's plus the squared
 * step to it, where a neighbour on the other side has 0. */
#include "distance/filters.h"

#include <string.h>

#define PIECE 256
#define LARGEST_SQUARE (MWS_FARTHEST * MWS_FARTHEST)
#define WEIGHT_BITS 14

typedef struct pass pass;

/* `at[k]` is the piece k steps away, for k from -reach to reach. */
typedef void combine(const pass *job, const int16_t *const *at, int count, int16_t *out);

struct pass {
    const int64_t *shape;
    int axis, reach;
    int16_t weights[MWS_FARTHEST + 1];
    combine *combine;
    mws_field *field;
};

static void filter_piece(const pass *job, const int64_t place[3], int count) {
    const int64_t *shape = job->shape, strides[3] = {shape[1] * shape[2], shape[2], 1};
    int64_t start = place[0] * strides[0] + place[1] * strides[1] + place[2];
    int64_t own = place[job->axis], last = shape[job->axis] - 1;
    const int16_t *in = job->field->values + start, *pieces[2 * MWS_FARTHEST + 1];
    int16_t padded[PIECE + 2 * MWS_FARTHEST];
    int reach = job->reach;
    for (int k = -reach; k <= reach; k++) {
        int64_t steps = MWS_MAX(-own, MWS_MIN(k, last - own));
        pieces[reach + k] = job->axis == 2 ? padded + reach + k : in + steps * strides[job->axis];
    }
    if (job->axis == 2) {
        memcpy(padded + reach, in, (size_t)count * sizeof *in);
        for (int k = 1; k <= reach; k++) {
            padded[reach - k] = in[MWS_MAX(-k, -own)];
            padded[reach + count - 1 + k] = in[MWS_MIN(count - 1 + k, last - own)];
        }
    }
    job->combine(job, pieces + reach, count, job->field->spare + start);
}

/* Consecutive rows lie along the pass's axis, so they share most of what they read. */
static void filter_rows(void *context, mws_task task) {
    const pass *job = context;
    const int64_t *shape = job->shape;
    int inner = job->axis ? 1 : 0;
    for (int64_t row = (int64_t)task.begin; row < (int64_t)task.end; row++) {
        int64_t place[3] = {0};
        place[inner] = row % shape[inner], place[1 - inner] = row / shape[inner];
        for (; place[2] < shape[2]; place[2] += PIECE)
            filter_piece(job, place, (int)MWS_MIN(PIECE, shape[2] - place[2]));
    }
}

static void run_pass(mws_run *run, pass *job) {
    const int64_t *shape = job->shape;
    mws_parallel(run, (size_t)(shape[0] * shape[1]), 2 * MWS_SPAN / (size_t)shape[2] + 1,
                 filter_rows, job);
    *job->field = (mws_field){job->field->spare, job->field->values};
}

/* How many steps along an axis stay within a length. */
static int steps_within(const mws_lattice *lattice, int axis, double length) {
    bool is_used = lattice->shape[axis] > 1 && lattice->spacing[axis] > 0;
    return is_used ? (int)(length / lattice->spacing[axis]) : 0;
}

static void lower(const pass *job, const int16_t *const *at, int count, int16_t *out) {
    int16_t side[PIECE], least[PIECE], greatest = LARGEST_SQUARE;
    for (int x = 0; x < count; x++) side[x] = at[0][x] < 0 ? -1 : 1;
    for (int x = 0; x < count; x++) least[x] = (int16_t)(at[0][x] * side[x]);
    for (int k = 1; k <= job->reach && job->weights[k] < greatest; k++) {
        const int16_t *before = at[-k], *after = at[k], step = job->weights[k];
        greatest = 0;
        for (int x = 0; x < count; x++) {
            int16_t a = (int16_t)(before[x] * side[x]), b = (int16_t)(after[x] * side[x]);
            int16_t nearer = MWS_MIN(a, b), square = (int16_t)(MWS_MAX(nearer, 0) + step);
            int16_t best = least[x] = MWS_MIN(least[x], square);
            greatest = MWS_MAX(greatest, best);
        }
    }
    for (int x = 0; x < count; x++) out[x] = (int16_t)(least[x] * side[x]);
}

typedef struct {
    int16_t *values;
    int16_t table[2 * LARGEST_SQUARE + 1];
} mapping;

static void map_values(void *context, mws_task task) {
    mapping *job = context;
    for (size_t v = task.begin; v < task.end; v++)
        job->values[v] = job->table[LARGEST_SQUARE + job->values[v]];
}

void mws_signed_distance(mws_run *run, const mws_lattice *lattice, mws_field *field) {
    const int64_t *shape = lattice->shape;
    size_t voxels = (size_t)(shape[0] * shape[1] * shape[2]);
    mapping map = {field->values, {0}};
    int16_t *table = map.table + LARGEST_SQUARE;
    table[1] = LARGEST_SQUARE, table[-1] = -LARGEST_SQUARE;
    mws_parallel(run, voxels, MWS_SPAN, map_values, &map);
    for (int axis = 2; axis >= 0; axis--) {
        pass job = {shape, axis, steps_within(lattice, axis, MWS_FARTHEST), {0}, lower, field};
        for (int k = 1; k <= job.reach; k++) {
            double length = k * lattice->spacing[axis];
            job.weights[k] = (int16_t)(length * length + 0.5);
        }
        if (job.reach) run_pass(run, &job);
    }
    for (int square = 1, root = 0; square <= LARGEST_SQUARE; square++) {
        while (root * root < square * MWS_STEP * MWS_STEP) root++;
        table[square] = (int16_t)root, table[-square] = (int16_t)-root;
    }
    map.values = field->values;
    mws_parallel(run, voxels, MWS_SPAN, map_values, &map);
}

static void blend(const pass *job, const int16_t *const *at, int count, int16_t *out) {
    int32_t sums[PIECE];
    for (int x = 0; x < count; x++) sums[x] = job->weights[0] * at[0][x];
    for (int k = 1; k <= job->reach; k++) {
        const int16_t *before = at[-k], *after = at[k], weight = job->weights[k];
        for (int x = 0; x < count; x++) sums[x] += weight * before[x] + weight * after[x];
    }
    for (int x = 0; x < count; x++) out[x] = (int16_t)(sums[x] >> WEIGHT_BITS);
}

void mws_smooth(mws_run *run, const mws_lattice *lattice, double sigma, mws_field *field) {
    for (int axis = 2; axis >= 0; axis--) {
        int reach = steps_within(lattice, axis, 2.99 * sigma);
        pass job = {lattice->shape, axis, reach, {1 << WEIGHT_BITS}, blend, field};
        double bell[MWS_FARTHEST + 1], total = 1;
        for (int k = 1; k <= reach; k++) {
            double share = k * lattice->spacing[axis] / (3 * sigma), rest = 1 - share * share;
            total += 2 * (bell[k] = rest * rest * rest);
        }
        for (int k = 1; k <= reach; k++) {
            job.weights[k] = (int16_t)(bell[k] / total * (1 << WEIGHT_BITS));
            job.weights[0] = (int16_t)(job.weights[0] - 2 * job.weights[k]);
        }
        if (reach) run_pass(run, &job);
    }
}
