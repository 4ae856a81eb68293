/* Edges as the sorter and the solver see them. */
#ifndef MWS_EDGES_H
#define MWS_EDGES_H

#include "run.h"

typedef struct {
    uint32_t u, v;
} mws_ends;

/* The order of the ends gives the role: u < v attracts, u > v repels. */
typedef struct {
    uint64_t key;
    mws_ends ends;
} mws_edge;

static inline mws_edge mws_make_edge(uint64_t key, uint32_t a, uint32_t b, bool repels) {
    bool swap = (a > b) != repels;
    return (mws_edge){key, {swap ? b : a, swap ? a : b}};
}

/* Keys from `highest` down, in equal steps of 2^shift. */
typedef struct {
    uint64_t highest;
    int shift;
} mws_buckets;

/* At most 2^bits buckets for the keys from `lowest` to `highest`; bits >= 1. */
mws_buckets mws_buckets_for(uint64_t lowest, uint64_t highest, int bits);

static inline size_t mws_bucket(mws_buckets buckets, uint64_t key) {
    return (size_t)((buckets.highest - key) >> buckets.shift);
}

/* For a stable parallel scatter. `cursors` comes in as counts, one row of `bins` for each of the
 * input's consecutive parts, and goes out as the place of each part's first element in each bin.
 * `starts` gets the bins + 1 boundaries. */
void mws_plan_scatter(size_t *cursors, size_t parts, size_t bins, size_t *starts);

/* Sorts each bin by descending key, keeping ties in order. */
void mws_sort_bins(mws_run *run, mws_edge *edges, const size_t *starts, size_t bins);

#endif
