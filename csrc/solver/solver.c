/* Algorithm 2 of the paper: Kruskal's algorithm with a check for mutual exclusion.
 *
 * Most clusters are small, and are soon absorbed, so they are cheap here: a small cluster keeps a
 * short list of every node that it excludes, and a check against it scans that list. A cluster
 * whose list outgrows SHORT_LIST becomes a hub. Exclusions between two hubs are in one hash set of
 * root pairs, so that check is one probe. A hub lists only the hubs that it excludes; an exclusion
 * between a hub and a small cluster is recorded on the small side alone. List entries may be
 * stale, and are resolved to their roots when read.
 *
 * A seed is a hub that always stays a root, and exclusions between seeds are never stored.
 *
 * When two hubs merge, the shorter list moves. So an edge costs O(SHORT_LIST) finds and, amortised,
 * O(log E) probes, where the paper's sets per cluster can take O(E). */
#include "solver/solver_state.h"

#define SHORT_LIST 96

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
    uint32_t hubs = 0, last = hub, least = hub < s->seeds ? s->seeds : 0;
    for (uint32_t i = 0; i < from.length; i++) {
        uint32_t other = from.nodes[hubs] = from.nodes[i];
        bool fresh = ((s->state[other] & HUB) != 0) & (other != last) & (other >= least);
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

static bool merge_hubs(solver *s, uint32_t a, uint32_t b) {
    if (*probe(s, mws_pair(a, b))) return false;
    uint32_t root = s->lists[a].length >= s->lists[b].length ? a : b;
    if (MWS_MIN(a, b) < s->seeds) root = MWS_MIN(a, b);
    uint32_t child = a ^ b ^ root;
    list from = s->lists[child];
    set(s->state, child, root);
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
    set(s->state, child, root);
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
    if (both & HUB) return merge_hubs(s, a, b);
    /* A hub outranks a listed cluster, which outranks a free one. */
    bool keep_a = both & LISTED ? s->lists[a].length >= s->lists[b].length : state_a >= state_b;
    uint32_t root = keep_a ? a : b, child = keep_a ? b : a;
    if (s->state[child] & LISTED) return merge_listed(s, child, root);
    if (state_a == state_b && (state_a & RANK) != RANK) set(s->state, root, state_a + 1);
    set(s->state, child, root);
    return true;
}

static bool merge_tagged(solver *s, uint32_t a, uint32_t b, uint64_t key) {
    if (mws_classes_differ(s->tags[a], s->tags[b], mws_tag_key(key, s->wide_keys))) return false;
    if (!merge(s, a, b)) return false;
    s->tags[a] = s->tags[b] = mws_first_tag(s->tags[a], s->tags[b]);
    return true;
}

/* Notes an exclusion on a small cluster's list. */
MWS_INLINE void note(solver *s, uint32_t root, uint32_t other) {
    push(s, root, other);
    set(s->state, root, s->state[root] | LISTED);
    if (s->lists[root].length > SHORT_LIST) promote(s, root);
}

MWS_INLINE void exclude(solver *s, uint32_t a, uint32_t b) {
    uint32_t swap = (a ^ b) & -(uint32_t)(s->state[a] < s->state[b]);
    a ^= swap, b ^= swap; /* a hub first */
    if (s->state[b] & HUB) {
        exclude_hubs(s, a, b);
        return;
    }
    if (!(s->state[a] & HUB)) note(s, a, b);
    note(s, b, a);
}

/* ---- The whole problem ---- */

/* Edges come in no spatial order, so each would wait for memory several times in a row. These
 * stages fetch, ever closer to an edge's turn, what it will probably need. */
MWS_INLINE void prefetch(const solver *s, mws_ends far, mws_ends near) {
    __builtin_prefetch(&s->state[far.u]), __builtin_prefetch(&s->lists[far.u]);
    __builtin_prefetch(&s->state[far.v]), __builtin_prefetch(&s->lists[far.v]);
    uint32_t hubs = s->state[near.u] & s->state[near.v] & HUB;
    size_t slot = mws_slot(mws_pair(near.u, near.v), s->pair_bits);
    __builtin_prefetch(&s->pairs[slot & -(size_t)(hubs != 0)]);
    const void *u = s->lists[near.u].nodes, *v = s->lists[near.v].nodes;
    __builtin_prefetch(u ? u : s), __builtin_prefetch(v ? v : s);
}

/* Sets up the roots and the initial exclusions. Returns the array that holds the initial lists. */
static uint32_t *set_up(solver *s, const mws_problem *problem) {
    uint32_t *state = s->state;
    const mws_ends *mutexes = problem->mutexes;
    size_t count = problem->mutex_count, entries = 0;
    memset(state, 0, problem->nodes * sizeof *state); /* first the degrees */
    for (uint32_t seed = 0; seed < s->seeds; seed++) state[seed] = SHORT_LIST + 1;
    for (size_t i = 0; i < count && (i % MWS_SPAN || mws_ok(s->run)); i++) {
        state[mutexes[i].u] += state[mutexes[i].u] <= SHORT_LIST;
        state[mutexes[i].v] += state[mutexes[i].v] <= SHORT_LIST;
    }
    for (uint32_t node = 0; node < problem->nodes; node++)
        entries += state[node] <= SHORT_LIST ? state[node] : 0;
    uint32_t *storage = MWS_UNSET(s->run, uint32_t, entries), *next = storage;
    if (!mws_ok(s->run)) return storage;
    for (uint32_t node = 0; node < problem->nodes; node++) {
        uint32_t degree = state[node], flags = degree > SHORT_LIST ? HUB : degree ? LISTED : 0;
        state[node] = ROOT | flags;
        if (flags != LISTED) continue;
        s->lists[node].nodes = next;
        next += degree;
    }
    for (size_t i = 0; i < count && (i % MWS_SPAN || mws_ok(s->run)); i++) {
        if (i + 16 < count) prefetch(s, mutexes[i + 16], mutexes[i + 8]);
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
    *s = (solver){.run = run, .seeds = problem->seeds, .state = problem->roots, .pair_bits = 4};
    s->tags = problem->tags, s->wide_keys = problem->wide_keys;
    s->lists = MWS_NEW(run, list, problem->nodes);
    s->pairs = MWS_NEW(run, uint64_t, (size_t)1 << s->pair_bits);
    if (mws_ok(run)) s->initial_lists = set_up(s, problem);
    if (mws_ok(run)) return s;
    mws_solver_finish(s, problem);
    return NULL;
}

void mws_solver_process(solver *s, const mws_edge *edges, size_t count, uint8_t *merged) {
    for (size_t i = 0; i < count && !s->failed; i++) {
        if (i % 4096 == 0 && !mws_ok(s->run)) return;
        if (i + 16 < count) prefetch(s, edges[i + 16].ends, edges[i + 8].ends);
        mws_ends ends = edges[i].ends;
        uint32_t a = find(s->state, ends.u), b = find(s->state, ends.v);
        bool joined = false;
        bool matters = a != b && MWS_MAX(a, b) >= s->seeds;
        if (matters && ends.u < ends.v)
            joined = s->tags ? merge_tagged(s, a, b, edges[i].key) : merge(s, a, b);
        if (matters && ends.u > ends.v) exclude(s, a, b);
        if (merged) merged[i] = joined;
    }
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
