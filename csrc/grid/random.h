/* Random strides and noise: functions of the seed, the channel and the global position, so that
 * every block, thread and CPU agrees on them. Stored labels depend on these definitions. */
#ifndef MWS_RANDOM_H
#define MWS_RANDOM_H

#include "base/bits.h"
#include "grid/grid.h"

MWS_INLINE uint64_t mws_row_hash(const mws_grid *grid, int c, int64_t z, int64_t y) {
    const mws_grid_spec *spec = &grid->spec;
    uint64_t hash = mws_mix(mws_mix(spec->random_seed) ^ (uint64_t)c);
    hash = mws_mix(hash ^ (uint64_t)(spec->origin[0] + z));
    return mws_mix(hash ^ (uint64_t)(spec->origin[1] + y));
}

MWS_INLINE uint64_t mws_edge_hash(const mws_grid *grid, uint64_t row, int64_t x) {
    return mws_mix(row ^ (uint64_t)(grid->spec.origin[2] + x));
}

MWS_INLINE bool mws_drops_edges(const mws_grid *grid, int c) {
    return grid->spec.random_strides && grid->channels[c].spec.role == MWS_REPULSIVE;
}

MWS_INLINE bool mws_dropped(const mws_grid *grid, uint64_t hash) { return hash > grid->last_kept; }

/* Close to a standard normal: 64 coin flips, smoothed by a uniform variable. It uses no logarithm
 * or cosine, whose last bit differs between C libraries and CPUs. The coins are the mix of the
 * edge's hash, and `heads` of them are set. */
MWS_INLINE double mws_gaussian(uint64_t coins, int heads) {
    const double deviation = 4.010403138505322; /* the root of 16 + 1/12 */
    uint64_t bits = mws_mix(coins);
    /* The top 53 bits, exactly, in two parts that AVX2 can convert. */
    double uniform = (int32_t)(bits >> 38) * 0x1p-26 + (int32_t)(bits >> 11 & 0x7ffffff) * 0x1p-53;
    return (heads + uniform - 32.5) / deviation;
}

#endif
