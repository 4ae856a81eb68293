/* The Mutex Watershed on any signed graph: a parallel scatter by key, then the solver. */
#include <math.h>

#include "base/bits.h"
#include "solver/solver.h"

#define KEY_BITS 10
#define PARTS 64

typedef struct {
    const uint32_t *ends;
    const double *weights;
    mws_bins bins;
    size_t *cursors;
    mws_edge *edges;
} scatter;

static inline uint64_t key_of(double weight) { return mws_code64(fabs(weight)); }

static mws_bins choose_bins(const mws_run *run, const double *weights, uint64_t edge_count) {
    mws_edge sample[MWS_BIN_SAMPLE];
    size_t count = MWS_MIN(edge_count, MWS_BIN_SAMPLE);
    for (size_t i = 0; i < count; i++)
        sample[i] = (mws_edge){.key = key_of(weights[mws_mix(i) % edge_count])};
    return mws_bins_for(run, sample, count, KEY_BITS);
}

static void count(void *context, mws_task task) {
    scatter *job = context;
    size_t *cursors = job->cursors + (task.index << KEY_BITS);
    for (size_t i = task.begin; i < task.end; i++)
        cursors[mws_bin(job->bins, key_of(job->weights[i]))]++;
}

static void place(void *context, mws_task task) {
    scatter *job = context;
    size_t *cursors = job->cursors + (task.index << KEY_BITS);
    for (size_t i = task.begin; i < task.end; i++) {
        uint64_t key = key_of(job->weights[i]);
        job->edges[cursors[mws_bin(job->bins, key)]++] =
            mws_make_edge(key, job->ends[2 * i], job->ends[2 * i + 1], !(job->weights[i] > 0));
    }
}

mws_status mws_graph_solve(mws_run *run, uint32_t nodes, uint32_t seeds, uint64_t edge_count,
                           const uint32_t *ends, const double *weights, uint32_t *roots,
                           uint8_t *merged) {
    size_t span = MWS_MAX(mws_task_count(edge_count, PARTS), MWS_SPAN);
    size_t parts = mws_task_count(edge_count, span), bins = (size_t)1 << KEY_BITS;
    size_t *starts = MWS_NEW(run, size_t, bins + 1);
    scatter job = {.ends = ends, .weights = weights};
    job.bins = choose_bins(run, weights, edge_count);
    job.cursors = MWS_NEW(run, size_t, parts * bins);
    job.edges = MWS_NEW(run, mws_edge, edge_count);

    mws_parallel(run, edge_count, span, count, &job);
    if (mws_ok(run)) mws_plan_scatter(job.cursors, parts, bins, starts);
    mws_parallel(run, edge_count, span, place, &job);

    mws_problem problem = {.nodes = nodes, .seeds = seeds, .edges = job.edges, .starts = starts,
                           .bins = bins, .roots = roots, .merged = merged};
    if (mws_ok(run)) mws_solve(run, &problem, true);
    mws_free(job.edges);
    mws_free(job.cursors);
    mws_free(starts);
    return mws_run_status(run);
}
