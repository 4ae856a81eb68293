/* The inner loops of the streaming passes. A pass turns a row of edges into a bit set, thins the
 * set by comparing the labels at the edges' ends, and only then visits what is left. */
#ifndef MWS_KERNELS_H
#define MWS_KERNELS_H

#include "base/macros.h"

#define MWS_WORDS(bits) (((bits) + 63) / 64)

/* mws_kernels.select may read this many bytes past a row of codes. */
#define MWS_CODE_PADDING 512

/* The codes from `begin` up to, but not including, `end`. */
typedef struct {
    uint64_t begin, end;
} mws_range;

typedef struct mws_kernels {
    const char *name;
    /* Sets bit i to whether codes[i] is in the range, which is not empty. Codes have 1, 4 or 8
     * bytes, and an `end` of 0 stands for 2^64. Bits past `count` in the last word are cleared. */
    void (*select)(const void *codes, int width, size_t count, mws_range range, uint64_t *bits);
    /* Clears bit i unless (a[i * step] == b[i * step]) is `equal`. */
    void (*keep)(const uint32_t *a, const uint32_t *b, size_t step, size_t count, bool equal,
                 uint64_t *bits);
} mws_kernels;

const mws_kernels *mws_portable_kernels(void);

/* NULL on a CPU without AVX2. */
const mws_kernels *mws_avx2_kernels(void);

/* Runs the statement that follows for each set bit `i`. `continue` works; `break` does not. */
#define MWS_FOR_BITS(i, bits, count)                                        \
    for (size_t word_ = 0, i = 0; word_ < MWS_WORDS(count); word_++)        \
        for (uint64_t left_ = (bits)[word_];                                \
             left_ && (i = word_ * 64 + (size_t)__builtin_ctzll(left_), 1); \
             left_ &= left_ - 1)

static inline void mws_clear_tail(uint64_t *bits, size_t count) {
    if (count % 64) bits[count / 64] &= ((uint64_t)1 << count % 64) - 1;
}

/* The bits of `word` at which a[i * step] == b[i * step]. */
static inline uint64_t mws_equal_bits(const uint32_t *a, const uint32_t *b, size_t step,
                                      uint64_t word) {
    uint64_t equal = 0;
    for (; word; word &= word - 1) {
        size_t i = (size_t)__builtin_ctzll(word);
        equal |= (uint64_t)(a[i * step] == b[i * step]) << i;
    }
    return equal;
}

#endif
