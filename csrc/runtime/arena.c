/* Chunks double in size up to a few huge pages, so small problems stay small. */
#include "runtime/arena.h"

#define LINK_BYTES 64
#define SMALLEST_CHUNK ((size_t)16 << 10)
#define LARGEST_CHUNK (((size_t)8 << 20) - 4096)

bool mws_arena_grow(mws_arena *arena, mws_run *run, size_t bytes) {
    size_t size = MWS_MAX(SMALLEST_CHUNK, 2 * MWS_MAX(arena->chunk_bytes, bytes));
    size = MWS_MAX(MWS_MIN(size, LARGEST_CHUNK), bytes);
    void **chunk = mws_alloc_unset(run, LINK_BYTES + size, 1);
    if (!chunk) return false;
    *chunk = arena->chunk;
    *arena = (mws_arena){chunk, (char *)chunk + LINK_BYTES, size, size};
    return true;
}

void mws_arena_clear(mws_arena *arena) {
    for (void *chunk = arena->chunk, *before; chunk; chunk = before) {
        before = *(void **)chunk;
        mws_free(chunk);
    }
    *arena = (mws_arena){0};
}
