/* Allocation. Large arrays are mapped directly: they get huge pages, which spares most page
 * faults and TLB misses, and they go back to the system when freed. */
#define _DEFAULT_SOURCE
#define _DARWIN_C_SOURCE
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#include "runtime/memory.h"

#define HUGE_PAGE ((size_t)2 << 20)

#ifdef __SANITIZE_ADDRESS__
#define SMALLEST_MAPPED SIZE_MAX /* the sanitizer guards only the heap */
#else
#define SMALLEST_MAPPED ((size_t)1 << 20)
#endif

/* Stands before every array, and keeps a mapped one aligned to a cache line. */
typedef union mws_header {
    struct {
        size_t mapped_bytes; /* 0 on the heap */
        mws_run *recycler;   /* NULL, or the run that takes it back */
        union mws_header *next_spare;
    };
    char line[64];
} header;

static header *map(size_t bytes) {
    if (bytes >= HUGE_PAGE) bytes = MWS_CEIL_DIV(bytes, HUGE_PAGE) * HUGE_PAGE;
    header *block = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (block == MAP_FAILED) return NULL;
#ifdef MADV_HUGEPAGE
    madvise(block, bytes, MADV_HUGEPAGE);
#endif
    block->mapped_bytes = bytes;
    return block;
}

static void unmap_spares(mws_run *run, size_t bytes) {
    for (size_t freed = 0; run->spare && freed < bytes;) {
        header *block = run->spare;
        run->spare = block->next_spare;
        freed += block->mapped_bytes;
        munmap(block, block->mapped_bytes);
    }
}

/* The spare that fits best. If none does, as much goes back, so spares add little to the peak. */
static header *take_spare(mws_run *run, size_t bytes) {
    header **best = NULL, *block = NULL;
    pthread_mutex_lock(&run->spare_lock);
    size_t most = 2 * bytes + HUGE_PAGE;
    for (header **link = &run->spare; *link; link = &(*link)->next_spare)
        if ((*link)->mapped_bytes >= bytes && (*link)->mapped_bytes < most)
            best = link, most = (*link)->mapped_bytes;
    if (best)
        block = *best, *best = block->next_spare;
    else
        unmap_spares(run, bytes);
    pthread_mutex_unlock(&run->spare_lock);
    return block;
}

static void *allocate(mws_run *run, size_t count, size_t size, bool zeroed) {
    header *block = NULL;
    bool injected = atomic_fetch_sub(&run->allocations_until_failure, 1) == 1;
    if (!injected && count <= SIZE_MAX / 2 / size) {
        size_t bytes = sizeof(header) + count * size;
        bool large = bytes >= SMALLEST_MAPPED;
        block = large && run->recycles ? take_spare(run, bytes) : NULL;
        if (block && zeroed) memset(block + 1, 0, count * size);
        if (!block) block = large ? map(bytes) : zeroed ? calloc(1, bytes) : malloc(bytes);
        if (block && !large) block->mapped_bytes = 0;
        if (block) block->recycler = large && run->recycles ? run : NULL;
    }
    if (block) return block + 1;
    mws_fail(run, MWS_NO_MEMORY);
    return NULL;
}

void *mws_alloc(mws_run *run, size_t count, size_t size) {
    return allocate(run, count, size, true);
}

void *mws_alloc_unset(mws_run *run, size_t count, size_t size) {
    return allocate(run, count, size, false);
}

void mws_free(void *array) {
    if (!array) return;
    header *block = (header *)array - 1;
    mws_run *run = block->recycler;
    if (run) {
        pthread_mutex_lock(&run->spare_lock);
        block->next_spare = run->spare, run->spare = block;
        pthread_mutex_unlock(&run->spare_lock);
    } else if (block->mapped_bytes) {
        munmap(block, block->mapped_bytes);
    } else {
        free(block);
    }
}

void mws_recycle(mws_run *run, bool on) {
    run->recycles = on;
    if (on) pthread_mutex_init(&run->spare_lock, NULL);
    unmap_spares(run, SIZE_MAX);
    if (!on) pthread_mutex_destroy(&run->spare_lock);
}
