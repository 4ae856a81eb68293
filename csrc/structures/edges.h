/* Explicit edges, and sorting them. */
#ifndef MWS_EDGES_H
#define MWS_EDGES_H

#include "base/bits.h"
#include "runtime/parallel.h"

typedef struct {
    uint32_t u, v;
} mws_ends;

/* The order of the ends gives the role: u < v attracts, u > v repels. */
typedef struct {
    uint64_t key;
    mws_ends ends;
} mws_edge;

static inline mws_edge mws_make_edge(uint64_t key, uint32_t a, uint32_t b, bool repels) {
    uint32_t swap = (a ^ b) & -(uint32_t)((a > b) != repels);
    return (mws_edge){key, {a ^ swap, b ^ swap}};
}

/* repeats.c. The first edge between two clusters settles them: they merge, or exclude each other
 * for good. So an edge is dropped if this small cache recalls an earlier one between the same two,
 * which is common, as a voxel meets the same large cluster through many offsets. All zero is empty.
 * Edges of equal key must be offered in their processing order. */
#define MWS_RECENT_BITS 11

typedef struct {
    struct {
        uint64_t pair, key;
    } slots[1 << MWS_RECENT_BITS];
} mws_recent;

/* Both keep the others in order, and return their number. `out` may be `edges`, or lie before. */
size_t mws_drop_repeats(mws_recent *recent, mws_edge *edges, size_t count, mws_edge *out);
size_t mws_drop_repeated_mutexes(mws_recent *recent, mws_ends *mutexes, size_t count);

/* Bins of descending keys: equal steps of 2^shift, with the outliers in the first and the last. */
typedef struct {
    uint64_t lowest, highest;
    int shift;
} mws_bins;

#define MWS_BIN_SAMPLE 256

/* At most 2^bits bins that suit up to MWS_BIN_SAMPLE edges drawn from all. Sorts the sample. */
mws_bins mws_bins_for(const mws_run *run, mws_edge *sample, size_t count, int bits);

static inline size_t mws_bin(mws_bins bins, uint64_t key) {
    key = MWS_MAX(key, bins.lowest);
    return (size_t)((bins.highest - MWS_MIN(key, bins.highest)) >> bins.shift);
}

/* For a stable parallel scatter. `cursors` comes in as counts, one row of `bins` for each of the
 * input's consecutive parts, and goes out as the place of each part's first element in each bin.
 * `starts` gets the bins + 1 boundaries. */
void mws_plan_scatter(size_t *cursors, size_t parts, size_t bins, size_t *starts);

/* Sorts by descending key, keeping ties in order. `spare` has room for as many edges. */
void mws_sort(const mws_run *run, mws_edge *edges, mws_edge *spare, size_t count);

#endif
