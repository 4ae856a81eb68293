/* What a run gives the rest of the library: a status, memory and parallel loops. */
#ifndef MWS_RUN_H
#define MWS_RUN_H

#include <stdatomic.h>
#include <stddef.h>
#include <stdint.h>

#include "mws.h"

#define MWS_MIN(a, b) ((a) < (b) ? (a) : (b))
#define MWS_MAX(a, b) ((a) > (b) ? (a) : (b))
#define MWS_INLINE static inline __attribute__((always_inline))

/* Elements in one task of a loop over voxels or clusters; its arrays then fit the L2 cache. */
#define MWS_SPAN 32768u

typedef struct mws_pool mws_pool;
typedef struct mws_kernels mws_kernels;

struct mws_run {
    int threads;
    const mws_kernels *kernels;
    mws_pool *pool; /* started by the first loop that needs it */
    _Atomic int status;
    _Atomic double progress;
    _Atomic int64_t allocations_until_failure;
    double parallel_seconds;
};

static inline mws_status mws_run_status(const mws_run *run) {
    return (mws_status)atomic_load_explicit(&run->status, memory_order_relaxed);
}

static inline bool mws_ok(const mws_run *run) { return mws_run_status(run) == MWS_OK; }

/* The first failure stands. */
void mws_fail(mws_run *run, mws_status status);

/* Zeroed memory for mws_free; or NULL, and the run has failed. So a caller may allocate several
 * arrays and then ask mws_ok once. */
void *mws_alloc(mws_run *run, size_t count, size_t size);
#define MWS_NEW(run, type, count) ((type *)mws_alloc(run, count, sizeof(type)))

/* One task of a parallel loop. Workers count from 0 and stay below run->threads. */
typedef struct {
    size_t index, begin, end;
    int worker;
} mws_task;

typedef void mws_task_function(void *context, mws_task task);

static inline size_t mws_task_count(size_t count, size_t span) { return (count + span - 1) / span; }

/* Covers [0, count) with tasks of `span` elements, started in ascending order. No task starts
 * once the run has failed, so a chain of loops needs no checks between them. Loops do not nest. */
void mws_parallel(mws_run *run, size_t count, size_t span, mws_task_function *function,
                  void *context);

uint64_t mws_now_ns(void);

void mws_pool_destroy(mws_pool *pool);

#endif
