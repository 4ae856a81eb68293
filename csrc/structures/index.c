/* Numbering IDs. */
#include "structures/index.h"

#include "runtime/parallel.h"

#define LOOK_AHEAD 32
#define SPANS_A_ROUND 32

bool mws_index_grow(mws_index *index, mws_run *run) {
    if (index->count >= MWS_MAX_NODES) mws_fail(run, MWS_TOO_MANY_NODES);
    mws_index old = *index;
    int bits = MWS_MAX(old.bits + 1, 6);
    mws_index_slot *slots = mws_ok(run) ? MWS_NEW(run, mws_index_slot, (size_t)1 << bits) : NULL;
    if (!slots) return false;
    *index = (mws_index){slots, bits, old.count, MWS_MIN((size_t)1 << (bits - 1), MWS_MAX_NODES)};
    for (size_t slot = 0; old.slots && slot < (size_t)1 << old.bits; slot++)
        if (old.slots[slot].number) *mws_index_probe(index, old.slots[slot].id) = old.slots[slot];
    mws_free(old.slots);
    return true;
}

/* Most IDs are known already. So each round looks its IDs up side by side, and then one thread
 * numbers those that were new. */
typedef struct {
    mws_index index;
    const uint64_t *ids;
    uint32_t *indices;
    uint16_t *missed; /* each task's, as places in its span */
    size_t misses[SPANS_A_ROUND];
} numbering;

_Static_assert(MWS_SPAN <= UINT16_MAX + 1, "a place in a span has 16 bits");

static inline void prefetch(const mws_index *index, uint64_t id) {
    const mws_index_slot *slot = &index->slots[mws_slot(id, index->bits)];
    __builtin_prefetch(slot), __builtin_prefetch(slot + 1);
}

static void find_known(void *context, mws_task task) {
    numbering *job = context;
    const mws_index index = job->index;
    const uint64_t *ids = job->ids + task.begin;
    uint32_t *indices = job->indices + task.begin;
    uint16_t *missed = job->missed + task.begin;
    size_t count = task.end - task.begin, misses = 0;
    for (size_t i = 0; i < count; i++) {
        if (i + LOOK_AHEAD < count) prefetch(&index, ids[i + LOOK_AHEAD]);
        indices[i] = mws_index_probe(&index, ids[i])->number - 1;
    }
    for (size_t i = 0; i < count; i++)
        missed[misses] = (uint16_t)i, misses += indices[i] == MWS_NO_INDEX;
    job->misses[task.index] = misses;
}

static void add_missed(numbering *job, mws_run *run, size_t task) {
    const uint64_t *ids = job->ids + task * MWS_SPAN;
    const uint16_t *missed = job->missed + task * MWS_SPAN;
    for (size_t i = 0, count = job->misses[task]; i < count && mws_ok(run); i++) {
        if (i + LOOK_AHEAD < count) prefetch(&job->index, ids[missed[i + LOOK_AHEAD]]);
        job->indices[task * MWS_SPAN + missed[i]] = mws_index_of(&job->index, run, ids[missed[i]]);
    }
}

mws_status mws_index_ids(mws_run *run, uint64_t count, const uint64_t *ids, uint32_t *indices,
                         uint64_t **distinct, uint32_t *distinct_count) {
    numbering job = {.missed = MWS_UNSET(run, uint16_t, MWS_MIN(count, SPANS_A_ROUND * MWS_SPAN))};
    mws_index_grow(&job.index, run);
    for (uint64_t done = 0, length; done < count && mws_ok(run); done += length) {
        length = MWS_MIN(MWS_MIN(count - done, done / 4 + 256), SPANS_A_ROUND * MWS_SPAN);
        job.ids = ids + done, job.indices = indices + done;
        mws_parallel(run, length, MWS_SPAN, find_known, &job);
        for (size_t task = 0; task * MWS_SPAN < length; task++) add_missed(&job, run, task);
    }
    mws_free(job.missed);
    const mws_index index = job.index;
    *distinct = mws_ok(run) ? MWS_NEW(run, uint64_t, index.count) : NULL;
    *distinct_count = (uint32_t)index.count;
    for (size_t slot = 0; *distinct && index.slots && slot < (size_t)1 << index.bits; slot++)
        if (index.slots[slot].number)
            (*distinct)[index.slots[slot].number - 1] = index.slots[slot].id;
    mws_free(index.slots);
    return *distinct ? MWS_OK : mws_run_status(run);
}
