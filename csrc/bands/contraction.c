/* Shrinking a band's conflicted components before the sort, by rounds of Borůvka's algorithm.
 *
 * If a cluster's first edge attracts, and it has no mutex, seed or class by then, nothing can block
 * that edge. Nor does anything happen to the cluster before. So it may merge now, whatever the
 * order. Each round does that for all clusters, and renumbers the edges that are left. */
#include "bands/bands.h"

/* A round pays if the last one merged this share of the nodes, and mutexes leave enough free. */
#define LEAST_MERGED 0.5
#define MOST_MUTEXES_PER_NODE 0.8

#define BOUND UINT64_MAX /* in place of a first edge: the node must wait for the solver */

typedef struct {
    mws_band *band;
    mws_subgraph *graph;
    mws_run *run;
    uint32_t *map;           /* from the ends of the edges to the nodes */
    size_t *before;          /* each piece or task: the edges or nodes of the earlier ones */
    _Atomic uint64_t *first; /* each node: the rank of its first edge */
    mws_link *choice;        /* each node: the other end of that edge, plus one; or 0 */
    mws_link *forest;
    uint32_t *clusters; /* of the next round's nodes */
} contraction;

MWS_INLINE uint64_t get(const _Atomic uint64_t *rank) {
    return atomic_load_explicit(rank, memory_order_relaxed);
}

MWS_INLINE void put(_Atomic uint64_t *rank, uint64_t value) {
    atomic_store_explicit(rank, value, memory_order_relaxed);
}

/* The processing order as one descending number. */
MWS_INLINE uint64_t rank_of(mws_edge edge, size_t position) {
    return edge.key << 32 | (uint32_t)~position;
}

/* ---- The first nodes: the clusters of the conflicted components ---- */

MWS_INLINE void list_nodes(contraction *job, mws_task task, bool write) {
    const uint32_t *roots = (const uint32_t *)job->band->forest;
    const uint8_t *conflicted = (const uint8_t *)job->band->conflicted;
    uint32_t *map = job->map, *clusters = job->graph->clusters;
    size_t node = job->before[task.index], cluster = task.begin, end = task.end;
    while (end > cluster && !conflicted[roots[end - 1]]) end--;
    for (; cluster < end; node += conflicted[roots[cluster++]])
        if (write) map[cluster] = (uint32_t)node, clusters[node] = (uint32_t)cluster;
    job->before[task.index] = node;
}

static void count_nodes(void *job, mws_task task) { list_nodes(job, task, false); }
static void write_nodes(void *job, mws_task task) { list_nodes(job, task, true); }

static void find_nodes(contraction *job) {
    size_t clusters = job->band->state->clusters, tasks = mws_task_count(clusters, MWS_SPAN);
    job->before = MWS_NEW(job->run, size_t, tasks);
    mws_parallel(job->run, clusters, MWS_SPAN, count_nodes, job);
    job->graph->nodes = mws_ok(job->run) ? mws_prefix_sums(job->before, tasks) : 0;
    job->graph->clusters = MWS_UNSET(job->run, uint32_t, job->graph->nodes);
    mws_parallel(job->run, clusters, MWS_SPAN, write_nodes, job);
    mws_free(job->before);
}

/* ---- Renumbering the edges, and finding each node's first ---- */

static void renumber_span(void *context, mws_task task) {
    contraction job = *(contraction *)context;
    for (size_t p = task.index; p < job.graph->channels * job.graph->spans; p += job.graph->spans) {
        mws_piece *piece = &job.graph->mutexes.pieces[p];
        mws_ends *mutexes = piece->items;
        for (size_t i = 0, count = piece->count; i < count; i++)
            mutexes[i] = (mws_ends){job.map[mutexes[i].u], job.map[mutexes[i].v]};

        piece = &job.graph->edges.pieces[p];
        mws_edge *edges = piece->items;
        size_t apart = 0;
        for (size_t i = 0, count = piece->count; i < count; i++) {
            mws_edge edge = edges[i];
            uint32_t a = job.map[edge.ends.u], b = job.map[edge.ends.v];
            edges[apart] = mws_make_edge(edge.key, a, b, edge.ends.u > edge.ends.v);
            apart += a != b;
        }
        piece->count = apart;
        /* Threads may undo each other's offers, which `choose` notices: cheaper than a lock. */
        for (size_t i = 0, before = job.before[p]; job.first && i < apart; i++) {
            uint64_t rank = rank_of(edges[i], before + i);
            _Atomic uint64_t *u = &job.first[edges[i].ends.u], *v = &job.first[edges[i].ends.v];
            uint64_t at_u = get(u), at_v = get(v);
            put(u, MWS_MAX(at_u, rank)), put(v, MWS_MAX(at_v, rank));
        }
    }
}

static void bind_mutexes(void *context, mws_task task) {
    contraction job = *(contraction *)context;
    for (size_t p = task.index; p < job.graph->channels * job.graph->spans; p += job.graph->spans) {
        mws_piece piece = job.graph->mutexes.pieces[p];
        for (const mws_ends *ends = piece.items; piece.count--; ends++)
            put(&job.first[ends->u], BOUND), put(&job.first[ends->v], BOUND);
    }
}

/* ---- Merging ---- */

static void choose(void *context, mws_task task) {
    contraction job = *(contraction *)context;
    mws_link nowhere;
    for (size_t p = task.index; p < job.graph->channels * job.graph->spans; p += job.graph->spans) {
        mws_piece piece = job.graph->edges.pieces[p];
        const mws_edge *edges = piece.items;
        for (size_t i = 0; i < piece.count; i++) {
            uint64_t rank = rank_of(edges[i], job.before[p] + i);
            uint32_t ends[2] = {edges[i].ends.u, edges[i].ends.v};
            for (int end = 0; end < 2; end++) {
                uint64_t first = get(&job.first[ends[end]]);
                mws_link *targets[2] = {&nowhere, &job.choice[ends[end]]}; /* spares a branch */
                if (rank > first) put(&job.first[ends[end]], BOUND);
                bool is_chosen = (rank == first) & (ends[0] < ends[1]);
                mws_set_parent(targets[is_chosen], 0, ends[1 - end] + 1);
            }
        }
    }
}

static void hook(void *context, mws_task task) {
    contraction job = *(contraction *)context;
    const mws_clustering *state = job.band->state;
    for (size_t node = task.begin; node < task.end; node++) {
        uint32_t choice = mws_parent(job.choice, node), cluster = job.graph->clusters[node];
        uint64_t first = get(&job.first[node]);
        if (!choice || first == BOUND || cluster <= state->seeds) continue;
        if (state->tags && state->tags[cluster].key > mws_tag_key(first >> 32, false)) continue;
        mws_unite(job.forest, (uint32_t)node, choice - 1, job.run->threads == 1);
    }
}

/* A node goes on as its smallest cluster, which alone keeps its place in the band's forest. */
static void absorb(void *context, mws_task task) {
    contraction job = *(contraction *)context;
    const uint32_t *clusters = job.graph->clusters;
    for (size_t node = task.begin; node < task.end; node++) {
        uint32_t root = mws_parent(job.forest, node);
        if (root == node)
            job.clusters[job.map[node]] = clusters[node];
        else
            mws_set_parent(job.band->forest, clusters[node], clusters[root]);
    }
}

static void merge_free_nodes(contraction *job) {
    mws_subgraph *graph = job->graph;
    mws_run *run = job->run;
    size_t nodes = graph->nodes;
    job->choice = MWS_NEW(run, mws_link, nodes);
    job->forest = MWS_UNSET(run, mws_link, nodes);
    mws_parallel(run, graph->spans, 1, bind_mutexes, job);
    mws_parallel(run, graph->spans, 1, choose, job);
    mws_forest_reset(run, job->forest, nodes);
    mws_parallel(run, nodes, MWS_SPAN, hook, job);
    mws_forest_flatten(run, job->forest, nodes);
    graph->nodes = mws_forest_number(run, job->forest, nodes, job->map);
    job->clusters = MWS_UNSET(run, uint32_t, graph->nodes);
    mws_parallel(run, nodes, MWS_SPAN, absorb, job);
    mws_tag *tags = job->band->state->tags;
    for (size_t node = 0; tags && mws_ok(run) && node < nodes; node++) {
        mws_tag *pooled = &tags[job->clusters[job->map[node]]];
        *pooled = mws_first_tag(*pooled, tags[graph->clusters[node]]);
    }
    mws_free(graph->clusters);
    graph->clusters = job->clusters;
    mws_free(job->forest);
    mws_free(job->choice);
}

/* Also counts the edges before each piece. A rank has 32 bits for that, and 32 for the key. */
static bool can_pay(contraction *job) {
    const mws_subgraph *graph = job->graph;
    size_t pieces = graph->channels * graph->spans, mutexes = 0;
    for (size_t p = 0; p < pieces; p++) {
        job->before[p] = graph->edges.pieces[p].count;
        mutexes += graph->mutexes.pieces[p].count;
    }
    return mws_prefix_sums(job->before, pieces) <= UINT32_MAX &&
           job->band->state->grid->width != 8 &&
           (double)mutexes < MOST_MUTEXES_PER_NODE * (double)graph->nodes;
}

size_t mws_band_contract(mws_band *band) {
    mws_subgraph *graph = &band->graph;
    contraction job = {.band = band, .graph = graph, .run = graph->run, .map = band->scratch};
    find_nodes(&job);
    size_t conflicted = graph->nodes;
    job.before = MWS_NEW(job.run, size_t, graph->channels * graph->spans);
    for (bool again = true; mws_ok(job.run);) {
        size_t nodes = graph->nodes;
        job.first = again && can_pay(&job) ? MWS_NEW(job.run, _Atomic uint64_t, nodes) : NULL;
        mws_parallel(job.run, graph->spans, 1, renumber_span, &job);
        if (!job.first) break;
        merge_free_nodes(&job);
        mws_free(job.first);
        again = (double)(nodes - graph->nodes) > LEAST_MERGED * (double)nodes;
    }
    mws_free(job.before);
    return conflicted;
}
