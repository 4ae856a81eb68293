/* A stable radix sort, most significant digit first. Each digit spans just the keys at hand, so
 * it suits floats of any spread, and a run of ties costs one look. */
#include <string.h>

#include "structures/edges.h"
#include "structures/forest.h"

#define DIGIT_BITS 13
#define SHORT_RUN 24

static mws_bins bins_between(uint64_t lowest, uint64_t highest, int bits) {
    return (mws_bins){lowest, highest, MWS_MAX(mws_bit_width(highest - lowest) - bits, 0)};
}

mws_bins mws_bins_for(const mws_run *run, mws_edge *sample, size_t count, int bits) {
    mws_edge spare[MWS_BIN_SAMPLE];
    mws_sort(run, sample, spare, count);
    if (!count || !mws_ok(run)) return (mws_bins){0};
    size_t outliers = count / 64;
    return bins_between(sample[count - 1 - outliers].key, sample[outliers].key, bits);
}

void mws_plan_scatter(size_t *cursors, size_t parts, size_t bins, size_t *starts) {
    memset(starts, 0, (bins + 1) * sizeof *starts);
    for (size_t part = 0; part < parts; part++)
        for (size_t bin = 0; bin < bins; bin++) {
            size_t count = cursors[part * bins + bin];
            cursors[part * bins + bin] = starts[bin];
            starts[bin] += count;
        }
    mws_prefix_sums(starts, bins + 1);
    for (size_t part = 0; part < parts; part++)
        for (size_t bin = 0; bin < bins; bin++) cursors[part * bins + bin] += starts[bin];
}

/* `from` may be `to`. */
static void insertion_sort(const mws_edge *from, mws_edge *to, size_t count) {
    for (size_t i = 0; i < count; i++) {
        mws_edge edge = from[i];
        size_t place = i;
        for (; place && to[place - 1].key < edge.key; place--) to[place] = to[place - 1];
        to[place] = edge;
    }
}

static inline size_t digit_of(mws_bins digit, uint64_t key) {
    return (size_t)((digit.highest - key) >> digit.shift);
}

/* Sorts `edges` into `out`, which is either `edges` or `spare`. */
static void sort(const mws_run *run, mws_edge *edges, mws_edge *spare, mws_edge *out,
                 size_t count) {
    uint64_t lowest = UINT64_MAX, highest = 0;
    for (size_t i = 0; i < count; i++) {
        lowest = MWS_MIN(lowest, edges[i].key);
        highest = MWS_MAX(highest, edges[i].key);
    }
    if (count <= SHORT_RUN || lowest == highest || !mws_ok(run)) {
        if (mws_ok(run)) insertion_sort(edges, out, count);
        return;
    }
    mws_bins digit = bins_between(lowest, highest, MWS_MIN(DIGIT_BITS, mws_bit_width(count)));
    size_t digits = digit_of(digit, lowest) + 1, ends[digits];
    memset(ends, 0, sizeof ends);
    for (size_t i = 0; i < count; i++) ends[digit_of(digit, edges[i].key)]++;
    mws_prefix_sums(ends, digits);
    for (size_t i = 0; i < count; i++) spare[ends[digit_of(digit, edges[i].key)]++] = edges[i];

    /* Long buckets recurse. One insertion sort finishes each stretch of short ones. */
    size_t done = 0;
    for (size_t d = 0, begin = 0; digit.shift && d < digits; begin = ends[d++]) {
        if (ends[d] - begin <= SHORT_RUN) continue;
        insertion_sort(spare + done, out + done, begin - done);
        sort(run, spare + begin, edges + begin, out + begin, ends[d] - begin);
        done = ends[d];
    }
    insertion_sort(spare + done, out + done, count - done);
}

void mws_sort(const mws_run *run, mws_edge *edges, mws_edge *spare, size_t count) {
    sort(run, edges, spare, edges, count);
}
