/* Sorting and solving a band's conflicted components.
 *
 * Components are independent, so they are dealt into groups by the position of their roots. Each
 * group is a problem of its own for the solver: its clusters are numbered from 0 in their order,
 * and its edges are contiguous. One scatter deals the edges into the groups and is also
 * the first digit of the sort. */
#include "bands/bands.h"
#include "solver/solver.h"

#define MOST_GROUPS 128
#define KEY_BITS 7

typedef struct {
    mws_band *band;
    mws_subgraph *graph;
    mws_run *run;
    size_t groups;
    size_t *cursors; /* of the scatter under way: a row of bins for each part */

    uint8_t *group;    /* of each node */
    uint32_t *node_of; /* its number in the group */
    size_t node_starts[MOST_GROUPS + 1];
    uint32_t *clusters; /* of the dealt nodes */
    size_t mutex_starts[MOST_GROUPS + 1];
    mws_ends *mutexes;
    mws_bins bins;
    size_t *edge_starts; /* 2^KEY_BITS bins a group */
    mws_edge *edges;
    size_t order[MOST_GROUPS]; /* the groups, the largest first */
    size_t solved;
} dealer;

/* ---- Each scatter is one loop, run once to count and once to place ---- */

MWS_INLINE void deal_nodes(dealer *d, mws_task task, bool place) {
    const uint32_t *roots = (const uint32_t *)d->band->forest;
    const uint32_t *clusters = d->graph->clusters;
    uint64_t scale = ((uint64_t)d->groups << 32) / d->band->state->clusters;
    size_t *cursors = d->cursors + task.index * d->groups;
    for (size_t node = task.begin; node < task.end; node++) {
        size_t group = (size_t)(roots[clusters[node]] * scale >> 32), at = cursors[group]++;
        if (!place) continue;
        d->clusters[at] = clusters[node];
        d->node_of[node] = (uint32_t)(at - d->node_starts[group]);
        d->group[node] = (uint8_t)group;
    }
}

MWS_INLINE void deal_mutexes(dealer *d, mws_task task, bool place) {
    const uint8_t *group = d->group;
    const uint32_t *node_of = d->node_of;
    size_t *cursors = d->cursors + task.index * d->groups;
    mws_ends *out = d->mutexes;
    for (size_t p = task.begin; p < task.end && mws_ok(d->run); p++) {
        mws_piece piece = d->graph->mutexes.pieces[p];
        const mws_ends *ends = piece.items;
        for (size_t i = 0; i < piece.count; i++) {
            size_t at = cursors[group[ends[i].u]]++;
            if (place) out[at] = (mws_ends){node_of[ends[i].u], node_of[ends[i].v]};
        }
    }
}

MWS_INLINE void deal_edges(dealer *d, mws_task task, bool place) {
    const uint8_t *group = d->group;
    const uint32_t *node_of = d->node_of;
    size_t *cursors = d->cursors + (task.index * d->groups << KEY_BITS);
    mws_bins bins = d->bins;
    mws_edge *out = d->edges;
    for (size_t p = task.begin; p < task.end && mws_ok(d->run); p++) {
        mws_piece piece = d->graph->edges.pieces[p];
        const mws_edge *edges = piece.items;
        for (size_t i = 0; i < piece.count; i++) {
            mws_edge edge = edges[i];
            size_t bin = (size_t)group[edge.ends.u] << KEY_BITS | mws_bin(bins, edge.key);
            size_t at = cursors[bin]++;
            if (!place) continue;
            out[at] = (mws_edge){edge.key, {node_of[edge.ends.u], node_of[edge.ends.v]}};
            __builtin_prefetch((const char *)&out[at] + 64, 1);
        }
    }
}

static void count_nodes(void *d, mws_task task) { deal_nodes(d, task, false); }
static void place_nodes(void *d, mws_task task) { deal_nodes(d, task, true); }
static void count_mutexes(void *d, mws_task task) { deal_mutexes(d, task, false); }
static void place_mutexes(void *d, mws_task task) { deal_mutexes(d, task, true); }
static void count_edges(void *d, mws_task task) { deal_edges(d, task, false); }
static void place_edges(void *d, mws_task task) { deal_edges(d, task, true); }

/* The span of a scatter's tasks. They are few, as each needs a row of cursors. */
static size_t span_for(const dealer *d, size_t count) {
    size_t parts = MWS_MIN(d->graph->spans, (size_t)MWS_MAX(32, 4 * d->run->threads));
    return mws_task_count(count + 1, parts);
}

/* Counts the items into bins, and returns an array to place them in. */
static void *plan(dealer *d, size_t count, mws_task_function *counter, size_t bins, size_t *starts,
                  size_t item_size) {
    size_t span = span_for(d, count), parts = mws_task_count(count, span);
    mws_free(d->cursors);
    d->cursors = MWS_NEW(d->run, size_t, parts * bins);
    mws_parallel(d->run, count, span, counter, d);
    if (!mws_ok(d->run)) return NULL;
    mws_plan_scatter(d->cursors, parts, bins, starts);
    return mws_alloc_unset(d->run, starts[bins], item_size);
}

static mws_bins choose_bins(const dealer *d) {
    const mws_piece *pieces = d->graph->edges.pieces;
    size_t piece_count = d->graph->channels * d->graph->spans, total = 0, count = 0;
    for (size_t p = 0; p < piece_count; p++) total += pieces[p].count;
    mws_edge sample[MWS_BIN_SAMPLE];
    size_t gap = total / MWS_BIN_SAMPLE + 1;
    for (size_t p = 0, i = 0; p < piece_count; i -= pieces[p++].count)
        for (; i < pieces[p].count; i += gap) sample[count++] = ((mws_edge *)pieces[p].items)[i];
    return mws_bins_for(d->run, sample, count, KEY_BITS);
}

static void deal(dealer *d) {
    mws_subgraph *graph = d->graph;
    size_t nodes = graph->nodes, groups = d->groups;
    size_t pieces = graph->channels * graph->spans;
    d->clusters = plan(d, nodes, count_nodes, groups, d->node_starts, sizeof(uint32_t));
    mws_parallel(d->run, nodes, span_for(d, nodes), place_nodes, d);

    d->mutexes = plan(d, pieces, count_mutexes, groups, d->mutex_starts, sizeof(mws_ends));
    mws_parallel(d->run, pieces, span_for(d, pieces), place_mutexes, d);
    mws_pile_clear(&graph->mutexes, d->run);

    size_t bins = groups << KEY_BITS;
    d->edge_starts = MWS_NEW(d->run, size_t, bins + 1);
    d->bins = choose_bins(d);
    d->edges = plan(d, pieces, count_edges, bins, d->edge_starts, sizeof(mws_edge));
    mws_parallel(d->run, pieces, span_for(d, pieces), place_edges, d);
    mws_pile_clear(&graph->edges, d->run);
}

/* ---- Solving ---- */

static size_t first_edge(const dealer *d, size_t group) {
    return d->edge_starts[group << KEY_BITS];
}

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

static void solve_group(dealer *d, size_t group, bool shared) {
    size_t first_node = d->node_starts[group];
    const uint32_t *clusters = d->clusters + first_node;
    mws_problem problem = {
        .nodes = (uint32_t)(d->node_starts[group + 1] - first_node),
        .mutexes = d->mutexes + d->mutex_starts[group],
        .mutex_count = d->mutex_starts[group + 1] - d->mutex_starts[group],
        .edges = d->edges,
        .starts = d->edge_starts + (group << KEY_BITS),
        .bins = 1 << KEY_BITS,
        .roots = d->node_of + first_node, /* the table there has served */
    };
    if (!problem.nodes) return;
    while (problem.seeds < problem.nodes && clusters[problem.seeds] <= d->band->state->seeds)
        problem.seeds++;
    const mws_tag *tags = d->band->state->tags;
    problem.tags = tags ? MWS_NEW(d->run, mws_tag, problem.nodes) : NULL;
    problem.wide_keys = d->band->state->grid->width == 8;
    for (uint32_t node = 0; problem.tags && node < problem.nodes; node++)
        problem.tags[node] = tags[clusters[node]];
    if (mws_ok(d->run)) mws_solve(d->run, &problem, shared);
    mws_free(problem.tags);
    if (!mws_ok(d->run)) return;
    for (uint32_t node = 0; node < problem.nodes; node++)
        mws_set_parent(d->band->forest, clusters[node], clusters[problem.roots[node]]);
}

static void solve_alone(void *context, mws_task task) {
    dealer *d = context;
    solve_group(d, d->order[d->solved + task.index], false);
}

/* A group that has most of the edges gets all the threads. The others get one each. */
static void solve_groups(dealer *d) {
    order_groups(d);
    if (2 * edge_count(d, d->order[0]) > first_edge(d, d->groups))
        solve_group(d, d->order[d->solved++], true);
    mws_parallel(d->run, d->groups - d->solved, 1, solve_alone, d);
}

double mws_band_solve(mws_band *band) {
    dealer d = {.band = band, .graph = &band->graph, .run = band->state->run};
    d.groups = MWS_MIN(band->graph.spans, MOST_GROUPS);
    d.group = MWS_NEW(d.run, uint8_t, band->graph.nodes);
    d.node_of = band->scratch;
    deal(&d);
    if (mws_ok(d.run)) solve_groups(&d);
    mws_forest_flatten(d.run, band->forest, band->state->clusters); /* for the contracted ones */
    band->mutex_count = d.mutex_starts[d.groups];
    size_t most = d.node_starts[d.order[0] + 1] - d.node_starts[d.order[0]];
    mws_free(d.edges);
    mws_free(d.edge_starts);
    mws_free(d.mutexes);
    mws_free(d.clusters);
    mws_free(d.cursors);
    mws_free(d.group);
    return (double)most / (double)(band->graph.nodes + 1);
}
