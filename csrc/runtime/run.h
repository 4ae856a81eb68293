/* A run's state and status. memory.h builds on it, parallel.h on that, and lifecycle.c on all. */
#ifndef MWS_RUN_H
#define MWS_RUN_H

#include <pthread.h>
#include <stdatomic.h>

#include "base/macros.h"
#include "mws.h"

typedef struct mws_pool mws_pool;

struct mws_run {
    int threads;
    const struct mws_kernels *kernels;
    mws_pool *pool; /* started by the first loop that needs it */
    _Atomic int status;
    _Atomic double progress;
    _Atomic int64_t allocations_until_failure;
    double parallel_seconds;
    bool recycles;
    pthread_mutex_t spare_lock;
    union mws_header *spare; /* a chain of freed arrays */
};

static inline mws_status mws_run_status(const mws_run *run) {
    return (mws_status)atomic_load_explicit(&run->status, memory_order_relaxed);
}

static inline bool mws_ok(const mws_run *run) { return mws_run_status(run) == MWS_OK; }

/* The first failure stands. */
static inline void mws_fail(mws_run *run, mws_status status) {
    int expected = MWS_OK;
    atomic_compare_exchange_strong(&run->status, &expected, (int)status);
}

#endif
