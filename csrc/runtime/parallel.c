/* The one threading helper. The calling thread is worker 0; the others sleep between loops and
 * are joined when the run is destroyed. Tasks are handed out by an atomic counter. */
#define _POSIX_C_SOURCE 200809L
#include <pthread.h>
#include <time.h>

#include "runtime/parallel.h"

typedef struct {
    mws_run *run;
    size_t count, span;
    mws_task_function *function;
    void *context;
    _Atomic size_t next;
    _Atomic uint64_t total_ns, longest_ns;
} loop;

struct mws_pool {
    pthread_mutex_t lock;
    pthread_cond_t wake, done;
    loop *current; /* NULL once the caller has no task left: it waits for no late helper */
    uint64_t generation;
    bool ending;
    int helpers, named, busy;
    pthread_t threads[];
};

uint64_t mws_now_ns(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (uint64_t)time.tv_sec * 1000000000u + (uint64_t)time.tv_nsec;
}

static void work(loop *job, int worker) {
    size_t tasks = mws_task_count(job->count, job->span), index;
    uint64_t start = mws_now_ns(), last = start, longest = 0;
    while (mws_ok(job->run) && (index = job->next++) < tasks) {
        size_t begin = index * job->span, end = MWS_MIN(begin + job->span, job->count);
        job->function(job->context, (mws_task){index, begin, end, worker});
        uint64_t time = mws_now_ns();
        longest = MWS_MAX(longest, time - last);
        last = time;
    }
    job->total_ns += last - start;
    uint64_t seen = job->longest_ns;
    while (seen < longest && !atomic_compare_exchange_weak(&job->longest_ns, &seen, longest))
        continue;
}

static void *help(void *argument) {
    mws_pool *pool = argument;
    pthread_mutex_lock(&pool->lock);
    int worker = ++pool->named;
    for (uint64_t served = 0;; served = pool->generation) {
        while (pool->generation == served) pthread_cond_wait(&pool->wake, &pool->lock);
        loop *job = pool->current;
        if (pool->ending) break;
        if (!job) continue;
        pool->busy++;
        pthread_mutex_unlock(&pool->lock);
        work(job, worker);
        pthread_mutex_lock(&pool->lock);
        if (--pool->busy == 0) pthread_cond_signal(&pool->done);
    }
    pthread_mutex_unlock(&pool->lock);
    return NULL;
}

static mws_pool *start_pool(mws_run *run) {
    mws_pool *pool = mws_alloc(run, 1, sizeof *pool + (size_t)run->threads * sizeof(pthread_t));
    if (!pool) return NULL;
    pthread_mutex_init(&pool->lock, NULL);
    pthread_cond_init(&pool->wake, NULL);
    pthread_cond_init(&pool->done, NULL);
    while (pool->helpers < run->threads - 1 &&
           pthread_create(&pool->threads[pool->helpers], NULL, help, pool) == 0)
        pool->helpers++;
    return pool;
}

static void announce(mws_pool *pool, loop *job) {
    pthread_mutex_lock(&pool->lock);
    pool->current = job;
    pool->ending = !job;
    pool->generation++;
    pthread_cond_broadcast(&pool->wake);
    pthread_mutex_unlock(&pool->lock);
}

static void await(mws_pool *pool) {
    pthread_mutex_lock(&pool->lock);
    pool->current = NULL;
    while (pool->busy) pthread_cond_wait(&pool->done, &pool->lock);
    pthread_mutex_unlock(&pool->lock);
}

void mws_parallel(mws_run *run, size_t count, size_t span, mws_task_function *function,
                  void *context) {
    loop job = {.run = run, .count = count, .span = span, .function = function, .context = context};
    bool shared = run->threads > 1 && count > span;
    if (shared && !run->pool) run->pool = start_pool(run);
    if (!mws_ok(run)) return;
    if (shared) announce(run->pool, &job);
    work(&job, 0);
    if (shared) await(run->pool);
    run->parallel_seconds += 1e-9 * (double)(job.total_ns - job.longest_ns);
}

void mws_pool_destroy(mws_pool *pool) {
    if (!pool) return;
    announce(pool, NULL);
    for (int i = 0; i < pool->helpers; i++) pthread_join(pool->threads[i], NULL);
    pthread_cond_destroy(&pool->done);
    pthread_cond_destroy(&pool->wake);
    pthread_mutex_destroy(&pool->lock);
    mws_free(pool);
}
