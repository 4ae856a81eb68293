/* Macros for every part of the library. */
#ifndef MWS_MACROS_H
#define MWS_MACROS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define MWS_MIN(a, b) ((a) < (b) ? (a) : (b))
#define MWS_MAX(a, b) ((a) > (b) ? (a) : (b))
#define MWS_INLINE static inline __attribute__((always_inline))
#define MWS_UNROLL _Pragma("GCC unroll 8")
#define MWS_CEIL_DIV(a, b) (((a) + (b) - 1) / (b))

#endif
