/* The kernels in AVX2. Only these functions are compiled for it, so one build serves any CPU. */
#include "kernels/kernels.h"

#ifdef __x86_64__
#include <immintrin.h>

#define AVX2 __attribute__((target("avx2")))

AVX2 static inline __m256i load(const void *from) { return _mm256_loadu_si256(from); }

AVX2 static inline uint64_t signs32(__m256i lanes) {
    return (uint64_t)_mm256_movemask_ps(_mm256_castsi256_ps(lanes));
}

/* The signs of 32 lanes, packed to bytes so that one instruction takes them all. */
AVX2 static inline uint64_t signs32x4(const __m256i lanes[4]) {
    __m256i bytes = _mm256_packs_epi16(_mm256_packs_epi32(lanes[0], lanes[1]),
                                       _mm256_packs_epi32(lanes[2], lanes[3]));
    bytes = _mm256_permutevar8x32_epi32(bytes, _mm256_setr_epi32(0, 4, 1, 5, 2, 6, 3, 7));
    return (uint32_t)_mm256_movemask_epi8(bytes);
}

/* Each of these tests 64 codes for code - first <= last, unsigned. */
AVX2 static inline uint64_t select8(const uint8_t *codes, uint64_t first, uint64_t last) {
    uint64_t word = 0;
    for (int i = 0; i < 64; i += 32) {
        __m256i x = _mm256_sub_epi8(load(codes + i), _mm256_set1_epi8((char)first));
        __m256i in = _mm256_cmpeq_epi8(_mm256_min_epu8(x, _mm256_set1_epi8((char)last)), x);
        word |= (uint64_t)(uint32_t)_mm256_movemask_epi8(in) << i;
    }
    return word;
}

AVX2 static inline uint64_t select32(const uint32_t *codes, uint64_t first, uint64_t last) {
    const uint32_t top = 1u << 31; /* turns the signed comparison into an unsigned one */
    __m256i over[8], shift = _mm256_set1_epi32((int)(top - first));
    for (int i = 0; i < 8; i++)
        over[i] = _mm256_cmpgt_epi32(_mm256_add_epi32(load(codes + 8 * i), shift),
                                     _mm256_set1_epi32((int)(last ^ top)));
    return ~(signs32x4(over) | signs32x4(over + 4) << 32);
}

AVX2 static inline uint64_t select64(const uint64_t *codes, uint64_t first, uint64_t last) {
    const uint64_t top = (uint64_t)1 << 63;
    uint64_t outside = 0;
    for (int i = 0; i < 64; i += 4) {
        __m256i x = _mm256_sub_epi64(load(codes + i), _mm256_set1_epi64x((int64_t)(first ^ top)));
        __m256i over = _mm256_cmpgt_epi64(x, _mm256_set1_epi64x((int64_t)(last ^ top)));
        outside |= (uint64_t)_mm256_movemask_pd(_mm256_castsi256_pd(over)) << i;
    }
    return ~outside;
}

AVX2 static void select_codes(const void *codes, int width, size_t count, mws_range range,
                              uint64_t *bits) {
    uint64_t first = range.begin, last = range.end - range.begin - 1;
    for (size_t start = 0; start < count; start += 64) {
        /* The CPU's own prefetcher stops at each page, and the rows are short. */
        for (int line = 0; line < width; line++)
            __builtin_prefetch((const char *)codes + start * (size_t)width + 2048 + 64 * line);
        bits[start / 64] = width == 1   ? select8((const uint8_t *)codes + start, first, last)
                           : width == 4 ? select32((const uint32_t *)codes + start, first, last)
                                        : select64((const uint64_t *)codes + start, first, last);
    }
    mws_clear_tail(bits, count);
}

/* Compares 8 elements that are `step` (1 or 2) apart, and reads nothing past the last. */
AVX2 static inline __m256i equal8(const uint32_t *a, const uint32_t *b, size_t step) {
    __m256i low = _mm256_cmpeq_epi32(load(a), load(b));
    if (step == 1) return low;
    __m256i high = _mm256_cmpeq_epi32(load(a + 7), load(b + 7));
    __m256i both = _mm256_blend_epi32(low, high, 0xaa);
    return _mm256_permutevar8x32_epi32(both, _mm256_setr_epi32(0, 2, 4, 6, 1, 3, 5, 7));
}

/* Compares 8 to 63 elements. The last group overlaps the one before, where it must. */
AVX2 static inline uint64_t equal_few(const uint32_t *a, const uint32_t *b, size_t step,
                                      size_t count) {
    size_t tail = count - 8;
    uint64_t word = signs32(equal8(a + tail * step, b + tail * step, step)) << tail;
    for (size_t i = 0; i < tail; i += 8)
        word |= signs32(equal8(a + i * step, b + i * step, step)) << i;
    return word;
}

AVX2 static inline uint64_t equal64(const uint32_t *a, const uint32_t *b, size_t step) {
    __m256i equal[8];
    for (size_t i = 0; i < 8; i++) equal[i] = equal8(a + 8 * i * step, b + 8 * i * step, step);
    return signs32x4(equal) | signs32x4(equal + 4) << 32;
}

AVX2 static void keep(const uint32_t *a, const uint32_t *b, size_t step, size_t count, bool equal,
                      uint64_t *bits) {
    for (size_t start = 0; start < count; start += 64) {
        uint64_t *word = &bits[start / 64], same;
        if (!*word) continue;
        /* A last word that is not full takes in the elements before it. */
        size_t back = MWS_MAX(start + 64, count) - count, at = (start - back) * step;
        if (step > 2 || count < 8)
            same = mws_equal_bits(a + start * step, b + start * step, step, *word);
        else if (count < 64)
            same = equal_few(a, b, step, count);
        else
            same = (step == 1 ? equal64(a + at, b + at, 1) : equal64(a + at, b + at, 2)) >> back;
        *word &= equal ? same : ~same;
    }
}

const mws_kernels *mws_avx2_kernels(void) {
    static const mws_kernels kernels = {"avx2", select_codes, keep};
    return __builtin_cpu_supports("avx2") ? &kernels : NULL;
}

#else

const mws_kernels *mws_avx2_kernels(void) { return NULL; }

#endif
