/* Sums over the small samples that the checks read. Compilers vectorise these loops as they are. */
#include "base/macros.h"
#include "mws.h"

#define PIECE 65536 /* So many squares of bytes fit in 32 bits. */

void mws_level_excess(const uint8_t *some, const uint8_t *others, uint64_t count, uint8_t slack,
                      uint64_t sums[2]) {
    sums[0] = sums[1] = 0;
    for (uint64_t begin = 0; begin < count; begin += PIECE) {
        uint32_t pairs = 0, squares = 0;
        for (uint64_t i = begin, end = MWS_MIN(count, begin + PIECE); i < end; i++) {
            uint8_t low = MWS_MIN(some[i], others[i]), high = MWS_MAX(some[i], others[i]);
            uint8_t exists = low != 0, gap = (uint8_t)((high - low) & -exists);
            int16_t over = (uint8_t)(MWS_MAX(gap, slack) - slack);
            pairs += exists, squares += (uint32_t)(over * over);
        }
        sums[0] += pairs, sums[1] += squares;
    }
}

void mws_level_contradiction(const uint8_t *levels, const uint32_t *labels, const int64_t shape[3],
                             const int64_t offset[3], uint64_t sums[2]) {
    int64_t begin[3], end[3];
    for (int axis = 0; axis < 3; axis++) {
        begin[axis] = MWS_MAX(-offset[axis], 0), end[axis] = shape[axis] - MWS_MAX(offset[axis], 0);
        if (begin[axis] >= end[axis]) return;
    }
    int64_t delta = (offset[0] * shape[1] + offset[1]) * shape[2] + offset[2];
    for (int64_t z = begin[0]; z < end[0]; z++)
        for (int64_t y = begin[1]; y < end[1]; y++) {
            uint32_t against = 0, total = 0;
            for (int64_t row = (z * shape[1] + y) * shape[2], v = row + begin[2], last = row + end[2];
                 v < last; v++) {
                int32_t weight = levels[v] - 128;
                uint32_t a = labels[v], b = labels[v + delta];
                uint32_t exists = (a != 0) & (b != 0) & (levels[v] != 0);
                uint32_t strength = (uint32_t)(weight < 0 ? -weight : weight) & -exists;
                total += strength, against += strength & -(uint32_t)((weight > 0) == (a != b));
            }
            sums[0] += against, sums[1] += total;
        }
}
