/* The solver's data structures: the forest, the lists and the set of pairs that solver.c
 * describes. Private to solver.c and filter.c. */
#ifndef MWS_SOLVER_STATE_H
#define MWS_SOLVER_STATE_H

#include "runtime/arena.h"
#include "solver/solver.h"

/* A node's state is its parent, or, for a root, ROOT plus these flags and its rank. */
#define ROOT 0xffffff00u
#define HUB 0x80u
#define LISTED 0x40u /* a small cluster that excludes something */
#define RANK 0x3fu

typedef struct {
    uint32_t *nodes;
    uint32_t length, capacity;
} list;

typedef struct mws_solver {
    mws_run *run;
    uint32_t seeds;
    uint32_t *state;
    mws_tag *tags;
    bool wide_keys;
    list *lists;
    uint32_t *initial_lists;
    mws_arena arena;
    void *unused[33]; /* chains of free list storage, by the logarithm of the capacity */
    uint64_t *pairs;  /* open addressing; 0 is empty */
    int pair_bits;
    size_t pair_count;
    bool failed;
} solver;

/* Filters read the states from other threads. Whatever they see, old or new, is true. */
MWS_INLINE void set(uint32_t *state, uint32_t node, uint32_t value) {
    __atomic_store_n(&state[node], value, __ATOMIC_RELAXED);
}

/* The node's parent, or the node if it is a root. */
MWS_INLINE uint32_t climb(const uint32_t *state, uint32_t node) {
    uint32_t parent = __atomic_load_n(&state[node], __ATOMIC_RELAXED);
    return parent ^ ((parent ^ node) & -(uint32_t)(parent >= ROOT));
}

/* Most nodes are a root or its child, so the first step takes no branch. */
MWS_INLINE uint32_t find(uint32_t *state, uint32_t node) {
    uint32_t parent = climb(state, node);
    for (uint32_t above; (above = state[parent]) < ROOT; node = parent, parent = above)
        set(state, node, above);
    return parent;
}

/* ---- Lists ---- */

/* The initial lists lie packed in one array, with a capacity of 0; they are not reused. */
MWS_INLINE void release(solver *s, list *of) {
    if (!of->capacity) return;
    void **chain = &s->unused[mws_bit_width(of->capacity - 1)];
    memcpy(of->nodes, chain, sizeof *chain);
    *chain = of->nodes;
}

static inline bool grow(solver *s, list *of, size_t length) {
    int bits = MWS_MAX(mws_bit_width(length - 1), 2);
    uint32_t *nodes = s->unused[bits];
    if (nodes) {
        memcpy(&s->unused[bits], nodes, sizeof(void *));
    } else {
        nodes = mws_arena_reserve(&s->arena, s->run, sizeof *nodes << bits);
        if (!nodes) return !(s->failed = true);
        mws_arena_take(&s->arena, sizeof *nodes << bits);
    }
    if (of->length) memcpy(nodes, of->nodes, of->length * sizeof *nodes);
    release(s, of);
    of->nodes = nodes;
    of->capacity = (uint32_t)MWS_MIN((uint64_t)1 << bits, UINT32_MAX);
    return true;
}

MWS_INLINE void push(solver *s, uint32_t root, uint32_t node) {
    if (root < s->seeds) return; /* never absorbed, so its list would never be read */
    list *of = &s->lists[root];
    if (of->length < of->capacity || grow(s, of, (size_t)of->length + 1))
        of->nodes[of->length++] = node;
}

/* ---- The set of excluded pairs of hubs ---- */

MWS_INLINE uint64_t *probe(const solver *s, uint64_t pair) {
    size_t slot = mws_slot(pair, s->pair_bits), last = ((size_t)1 << s->pair_bits) - 1;
    while (s->pairs[slot] && s->pairs[slot] != pair) slot = (slot + 1) & last;
    return &s->pairs[slot];
}

/* Moves to a table of a fitting size, leaving behind the pairs of hubs that have been absorbed. */
static inline void rehash(solver *s) {
    uint64_t *old = s->pairs;
    size_t slots = (size_t)1 << s->pair_bits, live = 0;
    for (size_t i = 0; i < slots; i++) {
        if (i % MWS_SPAN == 0 && !mws_ok(s->run)) break;
        uint64_t pair = old[live] = old[i];
        live += (pair != 0) & (s->state[pair >> 32] >= ROOT) & (s->state[(uint32_t)pair] >= ROOT);
    }
    int bits = MWS_MAX(mws_bit_width(live * 3), s->pair_bits);
    uint64_t *pairs = MWS_NEW(s->run, uint64_t, (size_t)1 << bits);
    if (!pairs) {
        s->failed = true;
        return;
    }
    s->pairs = pairs, s->pair_bits = bits, s->pair_count = live;
    for (size_t i = 0; i < live && (i % MWS_SPAN || mws_ok(s->run)); i++)
        *probe(s, old[i]) = old[i];
    mws_free(old);
    s->failed = !mws_ok(s->run);
}

/* Returns whether the pair is new. */
MWS_INLINE bool add_pair(solver *s, uint32_t a, uint32_t b) {
    if (MWS_MAX(a, b) < s->seeds) return false;
    uint64_t pair = mws_pair(a, b), *slot = probe(s, pair);
    if (*slot || s->failed) return false;
    *slot = pair;
    if (++s->pair_count >> (s->pair_bits - 1)) rehash(s);
    return true;
}

MWS_INLINE void prefetch_pair(const solver *s, uint32_t a, uint32_t b) {
    __builtin_prefetch(&s->pairs[mws_slot(mws_pair(a, b), s->pair_bits)]);
}

MWS_INLINE void exclude_hubs(solver *s, uint32_t a, uint32_t b) {
    if (!add_pair(s, a, b)) return;
    push(s, a, b);
    push(s, b, a);
}

#endif
