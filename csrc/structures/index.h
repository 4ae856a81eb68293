/* A hash table that numbers 64-bit IDs from 0 in order of first appearance. For one thread. */
#ifndef MWS_INDEX_H
#define MWS_INDEX_H

#include "base/bits.h"
#include "runtime/memory.h"

#define MWS_NO_INDEX UINT32_MAX

typedef struct {
    uint64_t id;
    uint32_t number; /* plus one; 0 marks an empty slot */
} mws_index_slot;

/* All zero is an empty table. Free `slots` with mws_free. */
typedef struct {
    mws_index_slot *slots;
    int bits;
    size_t count, capacity;
} mws_index;

bool mws_index_grow(mws_index *index, mws_run *run);

static inline mws_index_slot *mws_index_probe(const mws_index *index, uint64_t id) {
    size_t slot = mws_slot(id, index->bits), last = ((size_t)1 << index->bits) - 1;
    while (index->slots[slot].number && index->slots[slot].id != id) slot = (slot + 1) & last;
    return &index->slots[slot];
}

/* The ID's number, or MWS_NO_INDEX if the run has failed. */
static inline uint32_t mws_index_of(mws_index *index, mws_run *run, uint64_t id) {
    if (index->count == index->capacity && !mws_index_grow(index, run)) return MWS_NO_INDEX;
    mws_index_slot *slot = mws_index_probe(index, id);
    if (!slot->number) *slot = (mws_index_slot){id, (uint32_t)++index->count};
    return slot->number - 1;
}

#endif
