/* The Mutex Watershed on edges that the caller has put in order, and need not hold all at once. */
#include "runtime/memory.h"
#include "solver/solver.h"

#define BATCH 1024

struct mws_stream {
    mws_run *run;
    mws_problem problem;
    mws_solver *solver;
};

mws_stream *mws_stream_create(mws_run *run, uint32_t nodes, uint32_t seeds, uint32_t *roots) {
    mws_stream *stream = MWS_NEW(run, mws_stream, 1);
    if (!stream) return NULL;
    *stream = (mws_stream){run, {.nodes = nodes, .seeds = seeds, .roots = roots}, NULL};
    stream->solver = mws_solver_start(run, &stream->problem);
    if (stream->solver) return stream;
    mws_free(stream);
    return NULL;
}

mws_status mws_stream_add(mws_stream *stream, uint64_t edge_count, const uint32_t *u,
                          const uint32_t *v, const uint8_t *repels) {
    mws_edge batch[BATCH];
    for (uint64_t at = 0; at < edge_count && mws_ok(stream->run);) {
        size_t count = MWS_MIN(edge_count - at, BATCH);
        for (size_t i = 0; i < count; i++, at++) batch[i] = mws_make_edge(0, u[at], v[at], repels[at]);
        mws_solver_process(stream->solver, batch, count, NULL);
    }
    return mws_run_status(stream->run);
}

void mws_stream_destroy(mws_stream *stream) {
    if (stream) mws_solver_finish(stream->solver, &stream->problem);
    mws_free(stream);
}
