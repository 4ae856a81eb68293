/* The conflicted part of a band, as an explicit graph. */
#ifndef MWS_SUBGRAPH_H
#define MWS_SUBGRAPH_H

#include "runtime/arena.h"
#include "structures/edges.h"

/* What one task gathered from one channel: at most MWS_SPAN items, in the order of their voxels. */
typedef struct {
    void *items;
    size_t count;
} mws_piece;

/* Pieces by channel, then by span of voxels, which is the order that breaks ties. */
typedef struct {
    mws_piece *pieces;
    mws_arena *arenas; /* each worker */
} mws_pile;

typedef struct {
    mws_run *run;
    size_t channels, spans;
    size_t nodes;       /* The ends are clusters at first, and after contraction these nodes. */
    uint32_t *clusters; /* each node's smallest, ascending */
    mws_pile mutexes; /* mws_ends: the relevant repulsive edges from above the band */
    mws_pile edges;   /* mws_edge: the edges in the band */
} mws_subgraph;

void mws_subgraph_open(mws_subgraph *graph);
void mws_subgraph_close(mws_subgraph *graph);
void mws_pile_clear(mws_pile *pile, const mws_run *run);

static inline mws_piece *mws_piece_at(const mws_subgraph *graph, const mws_pile *pile, size_t c,
                                      size_t span) {
    return &pile->pieces[c * graph->spans + span];
}

#endif
