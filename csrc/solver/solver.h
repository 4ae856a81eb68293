/* The Mutex Watershed on an explicit graph. It knows nothing of grids. */
#ifndef MWS_SOLVER_H
#define MWS_SOLVER_H

#include "structures/edges.h"
#include "structures/tags.h"

typedef struct {
    uint32_t nodes;
    uint32_t seeds;          /* the nodes below this never merge with each other */
    const mws_ends *mutexes; /* in force from the start, in any order */
    size_t mutex_count;
    /* Bin b is edges[starts[b]] up to edges[starts[b + 1]]. Its keys are above those of later bins,
     * and its edges of equal key are in processing order. Solving uses the edges up. */
    mws_edge *edges;
    const size_t *starts;
    size_t bins;
    uint32_t *roots; /* gets the smallest node of each node's cluster */
    uint8_t *merged; /* NULL, or gets whether each edge, in processing order, joined two clusters */
    mws_tag *tags;   /* NULL, or each node's; solving uses them up */
    bool wide_keys;  /* for comparing them with the edges' keys */
} mws_problem;

/* pipeline.c. With `shared`, the run's threads help; without, it may be called from a task. */
void mws_solve(mws_run *run, const mws_problem *problem, bool shared);

/* solver.c: the sequential part. */
typedef struct mws_solver mws_solver;

/* NULL if the run has failed. */
mws_solver *mws_solver_start(mws_run *run, const mws_problem *problem);

/* Takes the next edges, which are in processing order. `merged` may be NULL. */
void mws_solver_process(mws_solver *solver, const mws_edge *edges, size_t count, uint8_t *merged);

/* filter.c: drops the edges that can no longer matter, and returns how many are left. It only
 * reads the problem's clusters, and may run while another thread processes earlier edges. */
size_t mws_solver_filter(const mws_run *run, const mws_problem *problem, mws_edge *edges,
                         size_t count, mws_recent *recent);

/* Writes the problem's roots, and frees the solver. */
void mws_solver_finish(mws_solver *solver, const mws_problem *problem);

#endif
