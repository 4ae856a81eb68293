/* Feeding the sequential solver, in the manner of Filter-Kruskal.
 *
 * A batch of edges is sorted only shortly before its turn, when the clusters so far show that
 * most of its edges no longer matter. Filtering and sorting a batch is a task; whichever worker
 * finds the next batch ready, and the solver free, takes the solver through it. Tasks keep at most
 * LEAD batches ahead, since a filter that runs too early drops little. */
#include <pthread.h>

#include "solver/solver.h"

#define LEAD 4
#define LEAST_BATCH 4096

typedef struct {
    size_t begin, count;
    bool ready;
} batch;

typedef struct {
    mws_run *run;
    const mws_problem *problem;
    mws_solver *solver;
    batch *batches;
    struct {
        mws_recent recent;
        mws_edge *spare;
        size_t room;
    } slots[LEAD]; /* batch b uses slot b % LEAD, which its predecessor there has left by then */

    pthread_mutex_t lock; /* guards `ready` and the rest */
    pthread_cond_t advanced;
    size_t solved;
    bool solving;
    uint64_t solver_ns;
} pipeline;

/* Joins small bins. The entry after the last batch is never ready. */
static size_t cut_batches(const mws_problem *problem, batch *batches) {
    size_t count = 0, begin = problem->starts[0];
    for (size_t bin = 1; bin <= problem->bins; bin++) {
        size_t end = problem->starts[bin];
        if (end - begin < (bin < problem->bins ? LEAST_BATCH : 1)) continue;
        batches[count++] = (batch){begin, end - begin, false};
        begin = end;
    }
    return count;
}

static void prepare(pipeline *p, size_t index) {
    batch *next = &p->batches[index];
    mws_edge *edges = p->problem->edges + next->begin;
    size_t slot = index % LEAD;
    mws_recent *recent = &p->slots[slot].recent;
    if (!p->problem->merged)
        next->count = mws_solver_filter(p->run, p->problem, edges, next->count, recent);
    if (next->count > p->slots[slot].room) {
        mws_free(p->slots[slot].spare);
        p->slots[slot].room = next->count + next->count / 2;
        p->slots[slot].spare = MWS_UNSET(p->run, mws_edge, p->slots[slot].room);
    }
    if (mws_ok(p->run)) mws_sort(p->run, edges, p->slots[slot].spare, next->count);
}

/* Called, and returns, with the lock held. */
static void solve_ready_batches(pipeline *p) {
    const mws_problem *problem = p->problem;
    while (!p->solving && p->batches[p->solved].ready) {
        batch next = p->batches[p->solved];
        p->solving = true;
        pthread_mutex_unlock(&p->lock);
        uint64_t start = mws_now_ns();
        mws_solver_process(p->solver, problem->edges + next.begin, next.count,
                           problem->merged ? problem->merged + next.begin : NULL);
        p->solver_ns += mws_now_ns() - start;
        pthread_mutex_lock(&p->lock);
        p->solving = false;
        p->solved++;
        pthread_cond_broadcast(&p->advanced);
    }
}

/* Tasks start in order, and each marks its batch ready even after a failure, so a wait ends. */
static void feed(void *context, mws_task task) {
    pipeline *p = context;
    pthread_mutex_lock(&p->lock);
    while (task.index >= p->solved + LEAD) pthread_cond_wait(&p->advanced, &p->lock);
    pthread_mutex_unlock(&p->lock);
    if (mws_ok(p->run)) prepare(p, task.index);
    pthread_mutex_lock(&p->lock);
    p->batches[task.index].ready = true;
    solve_ready_batches(p);
    pthread_mutex_unlock(&p->lock);
}

static void feed_all(pipeline *p, bool shared) {
    size_t count = cut_batches(p->problem, p->batches);
    pthread_mutex_init(&p->lock, NULL);
    pthread_cond_init(&p->advanced, NULL);
    if (shared) {
        mws_parallel(p->run, count, 1, feed, p);
        p->run->parallel_seconds -= 1e-9 * (double)p->solver_ns;
    } else {
        for (size_t index = 0; index < count; index++) feed(p, (mws_task){.index = index});
    }
    pthread_cond_destroy(&p->advanced);
    pthread_mutex_destroy(&p->lock);
}

void mws_solve(mws_run *run, const mws_problem *problem, bool shared) {
    pipeline *p = MWS_NEW(run, pipeline, 1);
    if (!p) return;
    p->run = run;
    p->problem = problem;
    p->batches = MWS_NEW(run, batch, problem->bins + 1);
    p->solver = mws_solver_start(run, problem);
    if (p->solver) {
        feed_all(p, shared);
        mws_solver_finish(p->solver, problem);
    }
    for (int slot = 0; slot < LEAD; slot++) mws_free(p->slots[slot].spare);
    mws_free(p->batches);
    mws_free(p);
}
