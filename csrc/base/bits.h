/* Floats as integers that sort alike, and hashing. */
#ifndef MWS_BITS_H
#define MWS_BITS_H

#include <stdint.h>
#include <string.h>

/* x < y exactly when code(x) < code(y), and code(-x) is the complement of code(x).
 * No number has the code 0, nor one of the two highest codes. */
static inline uint32_t mws_code32(float value) {
    uint32_t bits;
    memcpy(&bits, &value, sizeof bits);
    return bits ^ (-(bits >> 31) | 0x80000000u);
}

static inline uint64_t mws_code64(double value) {
    uint64_t bits;
    memcpy(&bits, &value, sizeof bits);
    return bits ^ (-(bits >> 63) | (uint64_t)1 << 63);
}

static inline float mws_decode32(uint32_t code) {
    uint32_t bits = code >> 31 ? code ^ 0x80000000u : ~code;
    float value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

static inline double mws_decode64(uint64_t code) {
    uint64_t bits = code >> 63 ? code ^ (uint64_t)1 << 63 : ~code;
    double value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

/* The bits needed to write `x`. */
static inline int mws_bit_width(uint64_t x) { return x ? 64 - __builtin_clzll(x) : 0; }

/* One step of SplitMix64. Random strides and noise are defined by it, so it must never change. */
static inline uint64_t mws_mix(uint64_t x) {
    x += 0x9e3779b97f4a7c15u;
    x = (x ^ x >> 30) * 0xbf58476d1ce4e5b9u;
    x = (x ^ x >> 27) * 0x94d049bb133111ebu;
    return x ^ x >> 31;
}

/* A cheaper hash for tables: a slot among 2^bits, for 1 <= bits <= 63. */
static inline size_t mws_slot(uint64_t x, int bits) {
    x *= 0x9e3779b97f4a7c15u;
    return (size_t)((x ^ x >> 32) * 0xbf58476d1ce4e5b9u >> (64 - bits));
}

/* An unordered pair as one number, the smaller member in the high half. */
static inline uint64_t mws_pair(uint32_t a, uint32_t b) {
    uint32_t low = a < b ? a : b, high = a < b ? b : a;
    return (uint64_t)low << 32 | high;
}

#endif
