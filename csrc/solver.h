/* The sequential Mutex Watershed on an explicit graph. It knows nothing of grids. */
#ifndef MWS_SOLVER_H
#define MWS_SOLVER_H

#include "edges.h"

typedef struct {
    uint32_t nodes;
    uint32_t seeds;          /* the nodes below this never merge with each other */
    const mws_ends *mutexes; /* in force from the start, in any order */
    size_t mutex_count;
    const mws_edge *edges; /* in processing order; keys are not read */
    size_t edge_count;
} mws_problem;

/* Writes the smallest node of each node's cluster to `roots`, and, unless `merged` is NULL,
 * whether each edge joined two clusters. Uses only the calling thread. */
void mws_solve(mws_run *run, const mws_problem *problem, uint32_t *roots, uint8_t *merged);

#endif
