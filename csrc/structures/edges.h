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

/* The first edge between two clusters settles them: they merge, or exclude each other for good.
 * So an edge is dropped if this small cache recalls an earlier one between the same two, which is
 * common, as a voxel meets the same large cluster through many offsets. All zero is empty. */
#define MWS_RECENT_BITS 11
#define MWS_MUTEX_KEY UINT64_MAX

typedef struct {
    struct {
        uint64_t pair, key;
    } slots[1 << MWS_RECENT_BITS];
} mws_recent;

/* Edges of equal key must be offered in their processing order. */
static inline bool mws_is_news(mws_recent *recent, uint32_t a, uint32_t b, uint64_t key) {
    uint64_t pair = mws_pair(a, b);
    size_t slot = (size_t)(pair * 0x9e3779b97f4a7c15u >> (64 - MWS_RECENT_BITS));
    uint64_t earlier = recent->slots[slot].key & -(uint64_t)(recent->slots[slot].pair == pair);
    recent->slots[slot].pair = pair;
    recent->slots[slot].key = MWS_MAX(key, earlier);
    return key > earlier;
}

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
