/* The kernels in plain C. Comparisons go to bytes first, a form that compilers vectorise with
 * whatever the platform always has (SSE2, NEON). */
#include "kernels/kernels.h"

/* 64 bytes, each 0 or 1, as a word. */
static uint64_t pack(const uint8_t flags[64]) {
    uint64_t word = 0;
    for (int group = 0; group < 8; group++) {
        uint64_t eight = 0;
        for (int i = 0; i < 8; i++) eight |= (uint64_t)flags[8 * group + i] << 8 * i;
        word |= (eight * 0x0102040810204080u >> 56) << 8 * group;
    }
    return word;
}

static void select_codes(const void *codes, int width, size_t count, mws_range range,
                         uint64_t *bits) {
    uint64_t first = range.begin, last = range.end - range.begin - 1;
    for (size_t start = 0; start < count; start += 64) {
        uint8_t flags[64];
        if (width == 1) {
            const uint8_t *from = (const uint8_t *)codes + start;
            for (int i = 0; i < 64; i++) flags[i] = (uint8_t)(from[i] - first) <= (uint8_t)last;
        } else if (width == 4) {
            const uint32_t *from = (const uint32_t *)codes + start;
            for (int i = 0; i < 64; i++) flags[i] = from[i] - (uint32_t)first <= (uint32_t)last;
        } else {
            const uint64_t *from = (const uint64_t *)codes + start;
            for (int i = 0; i < 64; i++) flags[i] = from[i] - first <= last;
        }
        bits[start / 64] = pack(flags);
    }
    mws_clear_tail(bits, count);
}

static void keep(const uint32_t *a, const uint32_t *b, size_t step, size_t count, bool equal,
                 uint64_t *bits) {
    for (size_t start = 0; start < count; start += 64) {
        uint64_t *word = &bits[start / 64], same;
        if (!*word) continue;
        if (step == 1 && start + 64 <= count) {
            uint8_t flags[64];
            for (size_t i = 0; i < 64; i++) flags[i] = a[start + i] == b[start + i];
            same = pack(flags);
        } else {
            same = mws_equal_bits(a + start * step, b + start * step, step, *word);
        }
        *word &= equal ? same : ~same;
    }
}

const mws_kernels *mws_portable_kernels(void) {
    static const mws_kernels kernels = {"portable", select_codes, keep};
    return &kernels;
}
