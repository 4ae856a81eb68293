/* A union-find forest for parallel passes. A parent is never greater than its child, so a set's
 * root is its smallest member, whatever the order of the unions. */
#ifndef MWS_FOREST_H
#define MWS_FOREST_H

#include "runtime/parallel.h"

typedef _Atomic uint32_t mws_link;

static inline uint32_t mws_parent(const mws_link *forest, size_t node) {
    return atomic_load_explicit(&forest[node], memory_order_relaxed);
}

static inline void mws_set_parent(mws_link *forest, size_t node, uint32_t parent) {
    atomic_store_explicit(&forest[node], parent, memory_order_relaxed);
}

/* Hangs `node` under a smaller one, if it is a root. A thread that is `alone` spares itself the
 * costly exchange. */
static inline bool mws_hang(mws_link *forest, uint32_t node, uint32_t under, bool alone) {
    if (mws_parent(forest, node) != node) return false;
    if (alone) mws_set_parent(forest, node, under);
    return alone || atomic_compare_exchange_weak_explicit(
                        &forest[node], &node, under, memory_order_relaxed, memory_order_relaxed);
}

/* Lock-free. Two steps on each side mostly reach the roots, without a branch. From there it climbs
 * on the greater side, halving its path, until the two sides meet or that side is a root. */
static inline void mws_unite(mws_link *forest, uint32_t a, uint32_t b, bool alone) {
    a = mws_parent(forest, mws_parent(forest, a));
    b = mws_parent(forest, mws_parent(forest, b));
    while (a != b) {
        uint32_t high = MWS_MAX(a, b);
        b ^= a ^ high;
        if (mws_hang(forest, high, b, alone)) return;
        a = mws_parent(forest, mws_parent(forest, high));
        if (a != high) mws_set_parent(forest, high, a);
    }
}

/* Makes every node a root. */
void mws_forest_reset(mws_run *run, mws_link *forest, size_t nodes);

/* Points every node at its root. */
void mws_forest_flatten(mws_run *run, mws_link *forest, size_t nodes);

/* Numbers the sets of a flat forest from 0 in the order of their roots, writes each node's set to
 * `numbers`, and returns how many sets there are. */
size_t mws_forest_number(mws_run *run, const mws_link *forest, size_t nodes, uint32_t *numbers);

/* out[i] = table[labels[i]]; `out` may be `labels`. */
void mws_look_up(mws_run *run, const uint32_t *table, const uint32_t *labels, size_t count,
                 uint32_t *out);

/* Replaces each count by the sum of those before it, and returns the total. */
size_t mws_prefix_sums(size_t *counts, size_t length);

#endif
