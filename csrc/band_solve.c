/* Solving a band's conflicted components.
 *
 * Components are independent, so they are dealt into groups by the position of their roots, and
 * each group is a graph of its own for the solver: its clusters are numbered from 0 in their
 * order, and its edges are contiguous and sorted. One scatter does the dealing and is the first
 * digit of the sort. */
#include "band.h"
#include "bits.h"
#include "solver.h"

#define MOST_GROUPS 128
#define KEY_BITS 7

typedef struct {
    mws_band *band;
    mws_run *run;
    size_t groups;
    uint64_t group_scale;
    size_t *cursors; /* of the scatter under way: a row of bins for each part */

    size_t node_starts[MOST_GROUPS + 1];
    uint32_t *clusters; /* of the nodes */
    size_t mutex_starts[MOST_GROUPS + 1];
    mws_ends *mutexes;
    mws_buckets buckets;
    size_t *edge_starts; /* 2^KEY_BITS bins a group */
    mws_edge *edges;
    size_t order[MOST_GROUPS]; /* the groups, the largest first */
} dealer;

static inline size_t group_of_root(const dealer *d, uint32_t root) {
    return (size_t)(root * d->group_scale >> 32);
}

static inline size_t group_of(const dealer *d, uint32_t cluster) {
    return group_of_root(d, ((const uint32_t *)d->band->forest)[cluster]);
}

/* ---- Each scatter is one loop, run once to count and once to place ---- */

MWS_INLINE void deal_nodes(dealer *d, mws_task task, bool place) {
    const uint32_t *roots = (const uint32_t *)d->band->forest;
    const uint8_t *conflicted = (const uint8_t *)d->band->conflicted;
    size_t *cursors = d->cursors + task.index * d->groups;
    for (size_t cluster = task.begin; cluster < task.end; cluster++) {
        if (!conflicted[roots[cluster]]) continue;
        size_t group = group_of_root(d, roots[cluster]), at = cursors[group]++;
        if (!place) continue;
        d->clusters[at] = (uint32_t)cluster;
        d->band->scratch[cluster] = (uint32_t)(at - d->node_starts[group]);
    }
}

MWS_INLINE mws_ends nodes_of(const dealer *d, mws_ends clusters) {
    return (mws_ends){d->band->scratch[clusters.u], d->band->scratch[clusters.v]};
}

MWS_INLINE void deal_mutexes(dealer *d, mws_task task, bool place) {
    size_t *cursors = d->cursors + task.index * d->groups;
    for (size_t p = task.begin; p < task.end && mws_ok(d->run); p++) {
        mws_piece piece = d->band->mutexes.pieces[p];
        const mws_ends *ends = piece.items;
        for (size_t i = 0; i < piece.count; i++) {
            size_t at = cursors[group_of(d, ends[i].u)]++;
            if (place) d->mutexes[at] = nodes_of(d, ends[i]);
        }
    }
}

MWS_INLINE void deal_edges(dealer *d, mws_task task, bool place) {
    size_t *cursors = d->cursors + (task.index * d->groups << KEY_BITS);
    mws_buckets buckets = d->buckets;
    for (size_t p = task.begin; p < task.end && mws_ok(d->run); p++) {
        mws_piece piece = d->band->edges.pieces[p];
        const mws_edge *edges = piece.items;
        for (size_t i = 0; i < piece.count; i++) {
            mws_edge edge = edges[i];
            size_t at = cursors[group_of(d, edge.ends.u) << KEY_BITS | mws_bucket(buckets, edge.key)]++;
            if (place) d->edges[at] = (mws_edge){edge.key, nodes_of(d, edge.ends)};
        }
    }
}

static void count_nodes(void *d, mws_task task) { deal_nodes(d, task, false); }
static void place_nodes(void *d, mws_task task) { deal_nodes(d, task, true); }
static void count_mutexes(void *d, mws_task task) { deal_mutexes(d, task, false); }
static void place_mutexes(void *d, mws_task task) { deal_mutexes(d, task, true); }
static void count_edges(void *d, mws_task task) { deal_edges(d, task, false); }
static void place_edges(void *d, mws_task task) { deal_edges(d, task, true); }

/* Counts the items into bins, and returns an array for them. The caller then places them, in
 * tasks of `*span`. */
static void *plan(dealer *d, size_t count, mws_task_function *counter, size_t bins, size_t *starts,
                  size_t item_size, size_t *span) {
    size_t wanted = MWS_MIN(mws_task_count(d->band->state->grid->voxels, MWS_SPAN),
                            (size_t)MWS_MAX(32, 4 * d->run->threads));
    *span = mws_task_count(count, wanted);
    size_t parts = mws_task_count(count, *span);
    mws_free(d->cursors);
    d->cursors = MWS_NEW(d->run, size_t, parts * bins);
    mws_parallel(d->run, count, *span, counter, d);
    if (!mws_ok(d->run)) return NULL;
    mws_plan_scatter(d->cursors, parts, bins, starts);
    return mws_alloc(d->run, starts[bins], item_size);
}

static void deal(dealer *d) {
    mws_band *band = d->band;
    size_t count = band->state->clusters, span;
    d->clusters = plan(d, count, count_nodes, d->groups, d->node_starts, sizeof(uint32_t), &span);
    mws_parallel(d->run, count, span, place_nodes, d);

    count = band->mutexes.piece_count;
    d->mutexes = plan(d, count, count_mutexes, d->groups, d->mutex_starts, sizeof(mws_ends), &span);
    mws_parallel(d->run, count, span, place_mutexes, d);
    mws_pile_clear(&band->mutexes, d->run);

    size_t bins = d->groups << KEY_BITS;
    d->edge_starts = MWS_NEW(d->run, size_t, bins + 1);
    d->buckets = mws_buckets_for(band->lowest_key, band->highest_key, KEY_BITS);
    d->edges = plan(d, count, count_edges, bins, d->edge_starts, sizeof(mws_edge), &span);
    mws_parallel(d->run, count, span, place_edges, d);
    mws_pile_clear(&band->edges, d->run);
    mws_sort_bins(d->run, d->edges, d->edge_starts, bins);
}

/* ---- Solving ---- */

static size_t first_edge(const dealer *d, size_t group) { return d->edge_starts[group << KEY_BITS]; }

static size_t edge_count(const dealer *d, size_t group) {
    return first_edge(d, group + 1) - first_edge(d, group);
}

static void order_groups(dealer *d) {
    for (size_t group = 0; group < d->groups; group++) {
        size_t place = group;
        for (; place && edge_count(d, d->order[place - 1]) < edge_count(d, group); place--)
            d->order[place] = d->order[place - 1];
        d->order[place] = group;
    }
}

static void solve_group(void *context, mws_task task) {
    dealer *d = context;
    size_t group = d->order[task.index], first_node = d->node_starts[group];
    const uint32_t *clusters = d->clusters + first_node;
    mws_problem problem = {
        .nodes = (uint32_t)(d->node_starts[group + 1] - first_node),
        .mutexes = d->mutexes + d->mutex_starts[group],
        .mutex_count = d->mutex_starts[group + 1] - d->mutex_starts[group],
        .edges = d->edges + first_edge(d, group),
        .edge_count = edge_count(d, group),
    };
    if (!problem.nodes) return;
    while (problem.seeds < problem.nodes && clusters[problem.seeds] <= d->band->state->seeds)
        problem.seeds++;
    uint32_t *roots = d->band->scratch + first_node; /* the node numbers there have served */
    mws_solve(d->run, &problem, roots, NULL);
    if (!mws_ok(d->run)) return;
    for (uint32_t node = 0; node < problem.nodes; node++)
        mws_set_parent(d->band->forest, clusters[node], clusters[roots[node]]);
}

void mws_band_solve(mws_band *band) {
    const mws_clustering *state = band->state;
    dealer d = {.band = band, .run = state->run};
    d.groups = MWS_MIN(mws_task_count(state->grid->voxels, MWS_SPAN), MOST_GROUPS);
    d.group_scale = ((uint64_t)d.groups << 32) / state->clusters;
    deal(&d);
    if (mws_ok(d.run)) order_groups(&d);
#ifdef TRACE
    fprintf(stderr, "   nodes %zu mutexes %zu edges %zu largest %zu\n", d.node_starts[d.groups], d.mutex_starts[d.groups], first_edge(&d, d.groups), edge_count(&d, d.order[0]));
#endif
    TICK("deal");
    mws_parallel(d.run, d.groups, 1, solve_group, &d);
    mws_free(d.edges);
    mws_free(d.edge_starts);
    mws_free(d.mutexes);
    mws_free(d.clusters);
    mws_free(d.cursors);
}
