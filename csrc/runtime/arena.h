/* Memory for many small pieces that are freed together. For one thread. */
#ifndef MWS_ARENA_H
#define MWS_ARENA_H

#include "runtime/memory.h"

/* All zero is an empty arena. */
typedef struct {
    void *chunk; /* begins with a pointer to the chunk before */
    char *next;
    size_t left, chunk_bytes;
} mws_arena;

bool mws_arena_grow(mws_arena *arena, mws_run *run, size_t bytes);
void mws_arena_clear(mws_arena *arena);

/* Room for up to `bytes`, or NULL. It stays free until mws_arena_take claims the part used.
 * Sizes that are multiples of 8 keep that alignment. */
static inline void *mws_arena_reserve(mws_arena *arena, mws_run *run, size_t bytes) {
    return (arena->chunk && bytes <= arena->left) || mws_arena_grow(arena, run, bytes)
               ? arena->next
               : NULL;
}

static inline void mws_arena_take(mws_arena *arena, size_t bytes) {
    arena->next += bytes;
    arena->left -= bytes;
}

#endif
