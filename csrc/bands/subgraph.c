/* A subgraph's storage. */
#include "bands/subgraph.h"

static void open_pile(mws_subgraph *graph, mws_pile *pile) {
    pile->pieces = MWS_NEW(graph->run, mws_piece, graph->channels * graph->spans);
    pile->arenas = MWS_NEW(graph->run, mws_arena, (size_t)graph->run->threads);
}

void mws_pile_clear(mws_pile *pile, const mws_run *run) {
    for (int worker = 0; pile->arenas && worker < run->threads; worker++)
        mws_arena_clear(&pile->arenas[worker]);
    mws_free(pile->arenas);
    mws_free(pile->pieces);
    *pile = (mws_pile){0};
}

void mws_subgraph_open(mws_subgraph *graph) {
    open_pile(graph, &graph->mutexes);
    open_pile(graph, &graph->edges);
}

void mws_subgraph_close(mws_subgraph *graph) {
    mws_free(graph->clusters);
    mws_pile_clear(&graph->mutexes, graph->run);
    mws_pile_clear(&graph->edges, graph->run);
}
