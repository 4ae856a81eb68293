/* Parallel loops on a run's threads. */
#ifndef MWS_PARALLEL_H
#define MWS_PARALLEL_H

#include "runtime/memory.h"

/* Elements in one task of a loop over voxels or clusters; its arrays then fit the L2 cache. */
#define MWS_SPAN 32768u

/* One task of a parallel loop. Workers count from 0 and stay below run->threads. */
typedef struct {
    size_t index, begin, end;
    int worker;
} mws_task;

typedef void mws_task_function(void *context, mws_task task);

static inline size_t mws_task_count(size_t count, size_t span) { return MWS_CEIL_DIV(count, span); }

/* Covers [0, count) with tasks of `span` elements, started in ascending order. No task starts
 * once the run has failed, so a chain of loops needs no checks between them. Loops do not nest. */
void mws_parallel(mws_run *run, size_t count, size_t span, mws_task_function *function,
                  void *context);

uint64_t mws_now_ns(void);

void mws_pool_destroy(mws_pool *pool);

#endif
