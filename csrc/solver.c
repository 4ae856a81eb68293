/* Algorithm 2 of the paper: Kruskal's algorithm with a check for mutual exclusion.
 *
 * Most clusters are small, and are soon absorbed, so they are cheap here: a small cluster keeps a
 * short list of every node that it excludes, and a check against it scans that list. A cluster
 * whose list outgrows SHORT_LIST becomes a hub. Exclusions between two hubs are in one hash set of
 * root pairs, so that check is one probe. A hub lists only the hubs that it excludes; an exclusion
 * between a hub and a small cluster is recorded on the small side alone. List entries may be
 * stale, and are resolved to their roots when read.
 *
 * When two hubs merge, the shorter list moves. So an edge costs O(SHORT_LIST) finds and, amortised,
 * O(log E) probes, where the paper's sets per cluster can take O(E). */
#include "solver.h"

#include <string.h>

#include "arena.h"
#include "bits.h"

#define SHORT_LIST 96
#define FILTER_STEP 1024

/* A node's state is its parent, or, for a root, ROOT plus these flags and its rank. */
#define ROOT 0xffffff00u
#define HUB 0x80u
#define LISTED 0x40u /* a small cluster that excludes something */
#define SEEDED 0x20u
#define RANK 0x1fu

typedef struct {
    uint32_t *nodes;
    uint32_t length, capacity;
} list;

typedef struct mws_solver {
    mws_run *run;
    uint32_t *state;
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

MWS_INLINE uint32_t find(uint32_t *state, uint32_t node) {
    for (;;) {
        uint32_t parent = state[node];
        if (parent >= ROOT) return node;
        uint32_t above = state[parent];
        if (above >= ROOT) return parent;
        set(state, node, above);
        node = above;
    }
}

/* ---- Lists ---- */

/* The initial lists lie packed in one array, with a capacity of 0; they are not reused. */
MWS_INLINE void release(solver *s, list *of) {
    if (!of->capacity) return;
    void **chain = &s->unused[mws_bit_width(of->capacity - 1)];
    memcpy(of->nodes, chain, sizeof *chain);
    *chain = of->nodes;
}

static bool grow(solver *s, list *of, size_t length) {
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
static void rehash(solver *s) {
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

/* ---- Clusters ---- */

/* Resolves a small cluster's list in place. Returns whether `root` is on it. */
MWS_INLINE bool resolve(solver *s, const list *of, uint32_t root) {
    uint32_t *state = s->state, *nodes = of->nodes;
    for (uint32_t i = 0, length = of->length; i < length; i++)
        if ((nodes[i] = find(state, nodes[i])) == root) return true;
    return false;
}

/* Gives a hub the exclusions on a resolved short list, and frees the list. */
MWS_INLINE void inherit(solver *s, uint32_t hub, list from) {
    uint32_t hubs = 0, last = hub;
    for (uint32_t i = 0; i < from.length; i++) {
        uint32_t other = from.nodes[hubs] = from.nodes[i];
        bool fresh = ((s->state[other] & HUB) != 0) & (other != last);
        hubs += fresh;
        last = fresh ? other : last;
    }
    for (uint32_t i = 1; i < hubs; i++) prefetch_pair(s, hub, from.nodes[i]);
    for (uint32_t i = 0; i < hubs; i++) exclude_hubs(s, hub, from.nodes[i]);
    release(s, &from);
}

static void promote(solver *s, uint32_t root) {
    list from = s->lists[root];
    resolve(s, &from, root);
    s->lists[root] = (list){0};
    set(s->state, root, (s->state[root] & ~LISTED) | HUB);
    inherit(s, root, from);
}

MWS_INLINE void attach(solver *s, uint32_t child, uint32_t root) {
    if (s->state[child] & SEEDED) set(s->state, root, s->state[root] | SEEDED);
    set(s->state, child, root);
}

static bool merge_hubs(solver *s, uint32_t a, uint32_t b) {
    if (*probe(s, mws_pair(a, b))) return false;
    uint32_t root = s->lists[a].length >= s->lists[b].length ? a : b, child = a ^ b ^ root;
    list from = s->lists[child];
    attach(s, child, root);
    for (uint32_t i = 0; i < from.length; i++) from.nodes[i] = find(s->state, from.nodes[i]);
    for (uint32_t i = 0; i < from.length; i++) {
        if (i + 8 < from.length) prefetch_pair(s, root, from.nodes[i + 8]);
        /* The partner's own entry for the child now resolves to the root. */
        if (add_pair(s, root, from.nodes[i])) push(s, root, from.nodes[i]);
    }
    release(s, &from);
    return true;
}

/* `child` is small and listed, and has the shorter list if `root` is small too. */
MWS_INLINE bool merge_listed(solver *s, uint32_t child, uint32_t root) {
    list from = s->lists[child], *into = &s->lists[root];
    if (resolve(s, &from, root)) return false;
    if (!(s->state[root] & HUB) && into->length + from.length > SHORT_LIST) promote(s, root);
    attach(s, child, root);
    if (s->state[root] & HUB) {
        inherit(s, root, from);
    } else if (into->length + from.length <= into->capacity ||
               grow(s, into, into->length + from.length)) {
        memcpy(into->nodes + into->length, from.nodes, from.length * sizeof *from.nodes);
        into->length += from.length;
        release(s, &from);
    }
    return true;
}

/* Joins two roots unless they exclude each other. */
MWS_INLINE bool merge(solver *s, uint32_t a, uint32_t b) {
    uint32_t state_a = s->state[a], state_b = s->state[b], both = state_a & state_b;
    if (both & SEEDED) return false;
    if (both & HUB) return merge_hubs(s, a, b);
    /* A hub outranks a listed cluster, which outranks a free one. */
    bool keep_a = both & LISTED ? s->lists[a].length >= s->lists[b].length : state_a >= state_b;
    uint32_t root = keep_a ? a : b, child = keep_a ? b : a;
    if (s->state[child] & LISTED) return merge_listed(s, child, root);
    if (state_a == state_b && (state_a & RANK) != RANK) set(s->state, root, state_a + 1);
    attach(s, child, root);
    return true;
}

MWS_INLINE void exclude(solver *s, uint32_t a, uint32_t b) {
    uint32_t ends[2] = {a, b};
    for (int i = 0; i < 2; i++)
        if (!(s->state[ends[i]] & HUB) && s->lists[ends[i]].length >= SHORT_LIST)
            promote(s, ends[i]);
    if (s->state[a] & s->state[b] & HUB) {
        exclude_hubs(s, a, b);
        return;
    }
    for (int i = 0; i < 2; i++)
        if (!(s->state[ends[i]] & HUB)) {
            push(s, ends[i], ends[1 - i]);
            set(s->state, ends[i], s->state[ends[i]] | LISTED);
        }
}

/* ---- The whole problem ---- */

/* Sets up the roots and the initial exclusions. Returns the array that holds the initial lists. */
static uint32_t *set_up(solver *s, const mws_problem *problem) {
    uint32_t *state = s->state;
    const mws_ends *mutexes = problem->mutexes;
    size_t count = problem->mutex_count, entries = 0;
    memset(state, 0, problem->nodes * sizeof *state); /* first the degrees */
    for (size_t i = 0; i < count && (i % MWS_SPAN || mws_ok(s->run)); i++) {
        state[mutexes[i].u] += state[mutexes[i].u] <= SHORT_LIST;
        state[mutexes[i].v] += state[mutexes[i].v] <= SHORT_LIST;
    }
    for (uint32_t node = 0; node < problem->nodes; node++)
        entries += state[node] <= SHORT_LIST ? state[node] : 0;
    uint32_t *storage = MWS_NEW(s->run, uint32_t, entries), *next = storage;
    if (!mws_ok(s->run)) return storage;
    for (uint32_t node = 0; node < problem->nodes; node++) {
        uint32_t degree = state[node], flags = degree > SHORT_LIST ? HUB : degree ? LISTED : 0;
        state[node] = ROOT | flags | (node < problem->seeds ? SEEDED : 0);
        if (flags != LISTED) continue;
        s->lists[node].nodes = next;
        next += degree;
    }
    for (size_t i = 0; i < count && (i % MWS_SPAN || mws_ok(s->run)); i++) {
        uint32_t u = mutexes[i].u, v = mutexes[i].v;
        if (state[u] & LISTED) s->lists[u].nodes[s->lists[u].length++] = v;
        if (state[v] & LISTED) s->lists[v].nodes[s->lists[v].length++] = u;
        if (state[u] & state[v] & HUB) exclude_hubs(s, u, v);
    }
    return storage;
}

mws_solver *mws_solver_start(mws_run *run, const mws_problem *problem) {
    solver *s = MWS_NEW(run, solver, 1);
    if (!s) return NULL;
    *s = (solver){.run = run, .state = problem->roots, .pair_bits = 4};
    s->lists = MWS_NEW(run, list, problem->nodes);
    s->pairs = MWS_NEW(run, uint64_t, (size_t)1 << s->pair_bits);
    if (mws_ok(run)) s->initial_lists = set_up(s, problem);
    if (mws_ok(run)) return s;
    mws_solver_finish(s, problem);
    return NULL;
}

/* Edges come in no spatial order, so each would wait for memory several times in a row. These
 * stages fetch, ever closer to an edge's turn, what it will probably need. */
MWS_INLINE void prefetch(const solver *s, const mws_edge *edge) {
    const uint32_t *state = s->state;
    for (int end = 0; end < 2; end++) {
        uint32_t far = end ? edge[16].ends.u : edge[16].ends.v;
        __builtin_prefetch(&state[far]);
        __builtin_prefetch(&s->lists[far]);
        uint32_t near = end ? edge[8].ends.u : edge[8].ends.v;
        const void *list_nodes = s->lists[near].nodes;
        __builtin_prefetch(state[near] >= ROOT && list_nodes ? list_nodes : edge);
    }
}

void mws_solver_process(solver *s, const mws_edge *edges, size_t count, uint8_t *merged) {
    for (size_t i = 0; i < count && !s->failed; i++) {
        if (i % 4096 == 0 && !mws_ok(s->run)) return;
        if (i + 16 < count) prefetch(s, &edges[i]);
        mws_ends ends = edges[i].ends;
        uint32_t a = find(s->state, ends.u), b = find(s->state, ends.v);
        bool joined = false;
        if (a != b && ends.u < ends.v) joined = merge(s, a, b);
        if (a != b && ends.u > ends.v) exclude(s, a, b);
        if (merged) merged[i] = joined;
    }
}

/* The node's parent, or the node if it is a root. */
MWS_INLINE uint32_t climb(const uint32_t *state, uint32_t node) {
    uint32_t parent = __atomic_load_n(&state[node], __ATOMIC_RELAXED);
    return parent ^ ((parent ^ node) & -(uint32_t)(parent >= ROOT));
}

/* Any ancestor may stand for a node, and two steps mostly reach the root, without a branch.
 * The loops are apart so that no store's address waits for a load from the states. */
static size_t filter(const uint32_t *state, mws_edge *edges, size_t count, mws_recent *recent,
                     mws_edge *out) {
    for (size_t i = 0; i < count; i++) {
        if (i + 16 < count) {
            __builtin_prefetch(&state[edges[i + 16].ends.u]);
            __builtin_prefetch(&state[edges[i + 16].ends.v]);
        }
        mws_ends ends = edges[i].ends;
        uint32_t a = climb(state, climb(state, ends.u)), b = climb(state, climb(state, ends.v));
        edges[i].ends = mws_make_edge(0, a, b, ends.u > ends.v).ends;
    }
    mws_edge apart[FILTER_STEP];
    size_t apart_count = 0, kept = 0;
    for (size_t i = 0; i < count; i++) {
        mws_edge edge = apart[apart_count] = edges[i];
        apart_count += edge.ends.u != edge.ends.v;
    }
    for (size_t i = 0; i < apart_count; i++) {
        mws_edge edge = out[kept] = apart[i];
        kept += mws_is_news(recent, edge.ends.u, edge.ends.v, edge.key);
    }
    return kept;
}

size_t mws_solver_filter(const mws_run *run, const mws_problem *problem, mws_edge *edges,
                         size_t count, mws_recent *recent) {
    size_t kept = 0;
    for (size_t i = 0; i < count && mws_ok(run); i += FILTER_STEP)
        kept += filter(problem->roots, edges + i, MWS_MIN(FILTER_STEP, count - i), recent,
                       edges + kept);
    return kept;
}

/* The first node met of each cluster takes the root's place. */
static void write_roots(uint32_t *state, uint32_t nodes) {
    for (uint32_t node = 0; node < nodes; node++) {
        uint32_t root = find(state, node);
        if (root > node) {
            state[root] = node;
            state[node] = ROOT;
        } else if (root < node) {
            state[node] = root;
        }
    }
    for (uint32_t node = 0; node < nodes; node++)
        state[node] = state[node] >= ROOT ? node : state[node];
}

void mws_solver_finish(solver *s, const mws_problem *problem) {
    if (mws_ok(s->run)) write_roots(s->state, problem->nodes);
    mws_arena_clear(&s->arena);
    mws_free(s->initial_lists);
    mws_free(s->pairs);
    mws_free(s->lists);
    mws_free(s);
}
