/* The Mutex Watershed on any signed graph: a parallel sort, then the solver. */
#include <math.h>

#include "bits.h"
#include "solver.h"

#define KEY_BITS 11
#define PARTS 64

typedef struct {
    const uint32_t *ends;
    const double *weights;
    _Atomic uint64_t lowest, highest;
    mws_buckets buckets;
    size_t *cursors;
    mws_edge *edges;
} scatter;

static inline uint64_t key_of(double weight) { return mws_code64(fabs(weight)); }

static void find_range(void *context, mws_task task) {
    scatter *job = context;
    uint64_t lowest = UINT64_MAX, highest = 0;
    for (size_t i = task.begin; i < task.end; i++) {
        lowest = MWS_MIN(lowest, key_of(job->weights[i]));
        highest = MWS_MAX(highest, key_of(job->weights[i]));
    }
    mws_atomic_min(&job->lowest, lowest);
    mws_atomic_max(&job->highest, highest);
}

static void count(void *context, mws_task task) {
    scatter *job = context;
    size_t *cursors = job->cursors + (task.index << KEY_BITS);
    for (size_t i = task.begin; i < task.end; i++)
        cursors[mws_bucket(job->buckets, key_of(job->weights[i]))]++;
}

static void place(void *context, mws_task task) {
    scatter *job = context;
    size_t *cursors = job->cursors + (task.index << KEY_BITS);
    for (size_t i = task.begin; i < task.end; i++) {
        uint64_t key = key_of(job->weights[i]);
        job->edges[cursors[mws_bucket(job->buckets, key)]++] =
            mws_make_edge(key, job->ends[2 * i], job->ends[2 * i + 1], !(job->weights[i] > 0));
    }
}

mws_status mws_graph_solve(mws_run *run, uint32_t nodes, uint32_t seeds, uint64_t edge_count,
                           const uint32_t *ends, const double *weights, uint32_t *roots,
                           uint8_t *merged) {
    size_t span = MWS_MAX(mws_task_count(edge_count, PARTS), MWS_SPAN);
    size_t parts = mws_task_count(edge_count, span), bins = (size_t)1 << KEY_BITS;
    size_t *starts = MWS_NEW(run, size_t, bins + 1);
    scatter job = {.ends = ends, .weights = weights, .lowest = UINT64_MAX};
    job.cursors = MWS_NEW(run, size_t, parts * bins);
    job.edges = MWS_NEW(run, mws_edge, edge_count);

    mws_parallel(run, edge_count, span, find_range, &job);
    job.buckets = mws_buckets_for(job.lowest, job.highest, KEY_BITS);
    mws_parallel(run, edge_count, span, count, &job);
    if (mws_ok(run)) mws_plan_scatter(job.cursors, parts, bins, starts);
    mws_parallel(run, edge_count, span, place, &job);
    mws_sort_bins(run, job.edges, starts, bins);

    mws_problem problem = {nodes, seeds, NULL, 0, job.edges, edge_count};
    if (mws_ok(run)) mws_solve(run, &problem, roots, merged);
    mws_free(job.edges);
    mws_free(job.cursors);
    mws_free(starts);
    return mws_run_status(run);
}
