/* Creating, watching and destroying a run. */
#include <stdlib.h>

#include "kernels/kernels.h"
#include "runtime/parallel.h"

mws_run *mws_run_create(int threads, bool portable) {
    mws_run *run = calloc(1, sizeof *run);
    if (!run) return NULL;
    const mws_kernels *vector = portable ? NULL : mws_avx2_kernels();
    run->kernels = vector ? vector : mws_portable_kernels();
    run->threads = MWS_MAX(threads, 1);
    return run;
}

void mws_run_destroy(mws_run *run) {
    if (!run) return;
    mws_pool_destroy(run->pool);
    free(run);
}

void mws_run_cancel(mws_run *run) { mws_fail(run, MWS_CANCELLED); }

double mws_run_progress(const mws_run *run) { return run->progress; }

double mws_run_parallel_seconds(const mws_run *run) { return run->parallel_seconds; }

void mws_run_fail_allocation(mws_run *run, int64_t nth) { run->allocations_until_failure = nth; }

const char *mws_run_variant(const mws_run *run) { return run->kernels->name; }
