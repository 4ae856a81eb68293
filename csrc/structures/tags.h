/* Classes, for the Semantic Mutex Watershed.
 *
 * The first score that a cluster meets is the highest among its voxels. So a cluster carries just
 * that score and its class, and has the class from the moment when the edges fall below the score.
 * Scores then need no place of their own in the processing order. */
#ifndef MWS_TAGS_H
#define MWS_TAGS_H

#include "base/bits.h"
#include "base/macros.h"

/* All zero is no class. */
typedef struct {
    uint64_t key; /* the score, as mws_code64 */
    uint16_t class_;
} mws_tag;

static inline mws_tag mws_first_tag(mws_tag a, mws_tag b) {
    return a.key > b.key || (a.key == b.key && a.class_ <= b.class_) ? a : b;
}

/* An edge's key, of 64 bits if `wide` and otherwise of 32, as a tag's. */
static inline uint64_t mws_tag_key(uint64_t key, bool wide) {
    return wide || !key ? key : mws_code64(mws_decode32((uint32_t)key));
}

/* Whether two clusters have different classes when an edge with this tag's key comes. */
static inline bool mws_classes_differ(mws_tag a, mws_tag b, uint64_t key) {
    return a.class_ != b.class_ && MWS_MIN(a.key, b.key) > key;
}

#endif
