/* Numbering IDs. */
#include "structures/index.h"

#define LOOK_AHEAD 16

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

mws_status mws_index_ids(mws_run *run, uint64_t count, const uint64_t *ids, uint32_t *indices,
                         uint64_t **distinct, uint32_t *distinct_count) {
    mws_index index = {0};
    for (uint64_t i = 0; i < count && mws_ok(run); i++) {
        indices[i] = mws_index_of(&index, run, ids[i]);
        if (index.slots && i + LOOK_AHEAD < count)
            __builtin_prefetch(&index.slots[mws_slot(ids[i + LOOK_AHEAD], index.bits)]);
    }
    *distinct = mws_ok(run) ? MWS_NEW(run, uint64_t, index.count) : NULL;
    *distinct_count = (uint32_t)index.count;
    for (size_t slot = 0; *distinct && index.slots && slot < (size_t)1 << index.bits; slot++)
        if (index.slots[slot].number)
            (*distinct)[index.slots[slot].number - 1] = index.slots[slot].id;
    mws_free(index.slots);
    return *distinct ? MWS_OK : mws_run_status(run);
}
