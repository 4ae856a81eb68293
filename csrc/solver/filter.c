/* Dropping edges before they are sorted: those inside a cluster, between seeds, or repeated. */
#include "solver/solver_state.h"

#define FILTER_STEP 1024

/* Any ancestor may stand for a node, and two steps mostly reach the root, without a branch.
 * Each step is a loop, so that both can prefetch. The gaps are closed in another, so that no
 * store's address waits for a load from the states. */
static size_t filter(const mws_problem *problem, mws_edge *edges, size_t count, mws_recent *recent,
                     mws_edge *out) {
    const uint32_t *state = problem->roots, seeds = problem->seeds;
    for (int step = 0; step < 2; step++)
        for (size_t i = 0; i < count; i++) {
            if (i + 24 < count) {
                __builtin_prefetch(&state[edges[i + 24].ends.u]);
                __builtin_prefetch(&state[edges[i + 24].ends.v]);
            }
            mws_ends ends = edges[i].ends;
            uint32_t a = climb(state, ends.u), b = climb(state, ends.v);
            edges[i].ends = mws_make_edge(0, a, b, ends.u > ends.v).ends;
        }
    size_t apart = 0;
    for (size_t i = 0; i < count; i++) {
        mws_ends ends = edges[i].ends;
        edges[apart] = edges[i];
        apart += (ends.u != ends.v) & (MWS_MAX(ends.u, ends.v) >= seeds);
    }
    return mws_drop_repeats(recent, edges, apart, out);
}

size_t mws_solver_filter(const mws_run *run, const mws_problem *problem, mws_edge *edges,
                         size_t count, mws_recent *recent) {
    size_t kept = 0;
    for (size_t i = 0; i < count && mws_ok(run); i += FILTER_STEP)
        kept += filter(problem, edges + i, MWS_MIN(FILTER_STEP, count - i), recent, edges + kept);
    return kept;
}
