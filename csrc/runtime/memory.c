/* Allocation. Large arrays are mapped directly: they get huge pages, which spares most page
 * faults and TLB misses, and they go back to the system when freed. */
#define _DEFAULT_SOURCE
#define _DARWIN_C_SOURCE
#include <stdlib.h>
#include <sys/mman.h>

#include "runtime/memory.h"

#define HUGE_PAGE ((size_t)2 << 20)

#ifdef __SANITIZE_ADDRESS__
#define SMALLEST_MAPPED SIZE_MAX /* the sanitizer guards only the heap */
#else
#define SMALLEST_MAPPED ((size_t)1 << 20)
#endif

/* Stands before every array, and keeps a mapped one aligned to a cache line. */
typedef union {
    size_t mapped_bytes; /* 0 on the heap */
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

void *mws_alloc(mws_run *run, size_t count, size_t size) {
    header *block = NULL;
    bool injected = atomic_fetch_sub(&run->allocations_until_failure, 1) == 1;
    if (!injected && count <= SIZE_MAX / 2 / size) {
        size_t bytes = sizeof(header) + count * size;
        block = bytes >= SMALLEST_MAPPED ? map(bytes) : calloc(1, bytes);
    }
    if (block) return block + 1;
    mws_fail(run, MWS_NO_MEMORY);
    return NULL;
}

void mws_free(void *array) {
    if (!array) return;
    header *block = (header *)array - 1;
    if (block->mapped_bytes)
        munmap(block, block->mapped_bytes);
    else
        free(block);
}
