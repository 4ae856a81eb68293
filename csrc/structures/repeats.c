/* Dropping edges that repeat an earlier one. Marking and closing the gaps are loops of their own,
 * so that no store's address waits for a load from the cache. */
#include "structures/edges.h"

MWS_INLINE size_t slot_of(uint64_t pair) {
    return (size_t)(pair * 0x9e3779b97f4a7c15u >> (64 - MWS_RECENT_BITS));
}

size_t mws_drop_repeats(mws_recent *recent, mws_edge *edges, size_t count, mws_edge *out) {
    for (size_t i = 0; i < count; i++) {
        uint64_t pair = mws_pair(edges[i].ends.u, edges[i].ends.v), key = edges[i].key;
        size_t slot = slot_of(pair);
        uint64_t earlier = recent->slots[slot].key & -(uint64_t)(recent->slots[slot].pair == pair);
        recent->slots[slot].pair = pair;
        recent->slots[slot].key = MWS_MAX(key, earlier);
        edges[i].key = key & -(uint64_t)(key > earlier); /* no edge has the key 0 */
    }
    size_t kept = 0;
    for (size_t i = 0; i < count; i++) {
        mws_edge edge = out[kept] = edges[i];
        kept += edge.key != 0;
    }
    return kept;
}

size_t mws_drop_repeated_mutexes(mws_recent *recent, mws_ends *mutexes, size_t count) {
    for (size_t i = 0; i < count; i++) {
        uint32_t u = mutexes[i].u;
        uint64_t pair = mws_pair(u, mutexes[i].v);
        size_t slot = slot_of(pair);
        bool known = (recent->slots[slot].pair == pair) & (recent->slots[slot].key == UINT64_MAX);
        recent->slots[slot].pair = pair;
        recent->slots[slot].key = UINT64_MAX;
        mutexes[i].u = u | -(uint32_t)known;
    }
    size_t kept = 0;
    for (size_t i = 0; i < count; i++) {
        mws_ends ends = mutexes[kept] = mutexes[i];
        kept += ends.u != UINT32_MAX;
    }
    return kept;
}
