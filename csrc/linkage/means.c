/* Sums of affinities within and between segments, in one parallel pass over the grid. */
#include "grid/grid.h"
#include "linkage/contacts.h"

#define LARGEST_AFFINITY 1024.0 /* Signed weights are capped, so that no sum overflows. */

double mws_grid_affinity_unit(const mws_grid *grid) {
    return grid->spec.type == MWS_UINT8 || grid->spec.type == MWS_UINT16 ? 65535.0 : 0x1p24;
}

/* A repulsive channel holds 1 - a, whose rounding in float32 is just that to the unit. */
MWS_INLINE int64_t affinity(const mws_rows *row, size_t i, double unit) {
    const mws_grid *grid = row->grid;
    uint64_t code = mws_grid_code(grid, row->channel, row->index + i);
    double weight = grid->width == 8 ? mws_decode64(code) : mws_decode32((uint32_t)code);
    weight = MWS_MAX(-LARGEST_AFFINITY, MWS_MIN(weight, LARGEST_AFFINITY));
    int64_t units = (int64_t)(weight * unit + 0x1.8p52 - 0x1.8p52); /* to the nearest */
    bool inverted = !grid->spec.by_sign && row->channel->spec.role == MWS_REPULSIVE;
    return inverted ? (int64_t)unit - units : units;
}

typedef struct {
    mws_index pairs;
    mws_contact *contacts; /* by the pair's number */
    size_t capacity;
    char line[64]; /* keeps the workers' tables apart in the cache */
} table;

typedef struct survey survey;

struct survey {
    const mws_grid *grid;
    mws_run *run;
    const uint32_t *labels;
    const int64_t *begin, *end;
    void (*visit)(survey *job, const mws_rows *row, int c, int worker);
    mws_mean *means;
    table *tables; /* each worker */
};

/* A task is some lines of the box, which it takes through every channel. */
static void visit_lines(void *context, mws_task task) {
    survey *job = context;
    const int64_t *shape = job->grid->spec.shape, *begin = job->begin, *end = job->end;
    int64_t height = end[1] - begin[1];
    for (int c = 0; c < job->grid->spec.channel_count; c++)
        for (int64_t line = (int64_t)task.begin; line < (int64_t)task.end; line++) {
            int64_t z = begin[0] + line / height, y = begin[1] + line % height;
            int64_t start = (z * shape[1] + y) * shape[2];
            for (int64_t x = begin[2]; x < end[2]; x += MWS_SPAN) {
                size_t stop = (size_t)(start + MWS_MIN(end[2], x + MWS_SPAN));
                mws_rows row = mws_rows_in(job->grid, c, (size_t)(start + x), stop);
                if (mws_next_row(&row)) job->visit(job, &row, c, task.worker);
            }
        }
}

static void visit_box(survey *job) {
    const int64_t *begin = job->begin, *end = job->end;
    size_t lines = (size_t)((end[0] - begin[0]) * (end[1] - begin[1]));
    mws_parallel(job->run, lines, MWS_SPAN / (size_t)(end[2] - begin[2] + 1) + 1, visit_lines, job);
}

/* ---- Within segments ---- */

static void add_mean(survey *job, uint32_t label, mws_mean mean) {
    if (!mean.count) return;
    __atomic_fetch_add(&job->means[label].sum, mean.sum, __ATOMIC_RELAXED);
    __atomic_fetch_add(&job->means[label].count, mean.count, __ATOMIC_RELAXED);
}

static void add_means(survey *job, const mws_rows *row, int c, int worker) {
    (void)c, (void)worker;
    if (row->channel->spec.role != MWS_ATTRACTIVE) return;
    const uint32_t *labels = job->labels + row->from;
    double unit = mws_grid_affinity_unit(job->grid);
    mws_mean mean = {0};
    for (size_t i = 0; i < row->count; i++) {
        if (mws_unmasked(job->grid, row->from + i, row->to + i))
            mean.sum += affinity(row, i, unit), mean.count++;
        if (i + 1 < row->count && labels[i + 1] == labels[i]) continue;
        add_mean(job, labels[i], mean);
        mean = (mws_mean){0};
    }
}

mws_status mws_grid_segment_means(const mws_grid *grid, mws_run *run, const uint32_t *labels,
                                  const int64_t begin[3], const int64_t end[3], mws_mean *means) {
    visit_box(&(survey){grid, run, labels, begin, end, add_means, means, NULL});
    return mws_run_status(run);
}

/* ---- Between segments ---- */

static void enter(mws_run *run, table *into, const mws_contact *contact) {
    uint32_t number = mws_index_of(&into->pairs, run, mws_pair(contact->u, contact->v));
    if (number == MWS_NO_INDEX) return;
    if (number >= into->capacity) {
        mws_contact *larger = MWS_NEW(run, mws_contact, into->pairs.capacity);
        if (!larger) return;
        if (into->contacts) memcpy(larger, into->contacts, into->capacity * sizeof *larger);
        mws_free(into->contacts);
        into->contacts = larger, into->capacity = into->pairs.capacity;
    }
    if (into->contacts[number].count)
        mws_pool_contact(&into->contacts[number], contact);
    else
        into->contacts[number] = *contact;
}

/* Neighbouring edges mostly join the same two segments, and are entered together. */
static void add_contacts(survey *job, const mws_rows *row, int c, int worker) {
    const mws_grid *grid = job->grid;
    const uint32_t *from = job->labels + row->from, *to = job->labels + row->to;
    double unit = mws_grid_affinity_unit(grid);
    uint64_t bits[MWS_WORDS(MWS_SPAN)], first = (uint64_t)c * grid->voxels + row->from;
    size_t step = row->step, count = row->count;
    mws_row_select(row, job->run, mws_any_code(grid), bits);
    mws_row_keep(row, job->run, job->labels, false, bits);
    mws_contact same = {.touches = row->channel->spec.role == MWS_ATTRACTIVE};
    MWS_FOR_BITS(i, bits, count) {
        uint32_t a = from[i * step], b = to[i * step];
        if (!a || !b || !mws_unmasked(grid, row->from + i * step, row->to + i * step)) continue;
        if (a != same.u || b != same.v) {
            if (same.count) enter(job->run, &job->tables[worker], &same);
            same = (mws_contact){0, 0, first + i * step, a, b, same.touches, 0};
        }
        same.sum += affinity(row, i, unit), same.count++;
    }
    if (same.count) enter(job->run, &job->tables[worker], &same);
}

mws_status mws_grid_contacts(const mws_grid *grid, mws_run *run, const uint32_t *labels,
                             const int64_t begin[3], const int64_t end[3], mws_contact **contacts,
                             uint64_t *count) {
    table *tables = MWS_NEW(run, table, (size_t)run->threads);
    visit_box(&(survey){grid, run, labels, begin, end, add_contacts, NULL, tables});
    *count = 0;
    for (int worker = 0; tables && worker < run->threads; worker++)
        *count += tables[worker].pairs.count;
    mws_contact *next = *contacts = mws_ok(run) ? MWS_NEW(run, mws_contact, *count) : NULL;
    for (table *one = tables; tables && one < tables + run->threads; one++) {
        for (size_t i = 0; *contacts && i < one->pairs.count; i++) *next++ = one->contacts[i];
        mws_free(one->contacts);
        mws_free(one->pairs.slots);
    }
    mws_free(tables);
    return *contacts ? MWS_OK : mws_run_status(run);
}
