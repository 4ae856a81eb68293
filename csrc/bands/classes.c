/* The bands' part in the Semantic Mutex Watershed: a component is also conflicted if two of its
 * clusters may have different classes by the end of the band. */
#include <math.h>

#include "bands/bands.h"

mws_tag *mws_tag_clusters(const mws_clustering *state, const uint16_t *classes,
                          const double *scores) {
    mws_tag *tags = classes ? MWS_NEW(state->run, mws_tag, state->clusters) : NULL;
    for (size_t v = 0; tags && mws_ok(state->run) && v < state->grid->voxels; v++) {
        mws_tag own = {mws_code64(scores ? scores[v] + 0.0 : INFINITY), classes[v]};
        uint32_t cluster = state->cluster[v];
        if (cluster) tags[cluster] = mws_first_tag(tags[cluster], own);
    }
    return tags;
}

void mws_band_find_class_conflicts(mws_band *band, mws_place floor) {
    const mws_clustering *state = band->state;
    uint64_t lowest = mws_tag_key(floor.key, state->grid->width == 8);
    uint16_t *seen = MWS_NEW(state->run, uint16_t, state->clusters); /* by a component's root */
    for (uint32_t cluster = 1; mws_ok(state->run) && cluster < state->clusters; cluster++) {
        mws_tag tag = state->tags[cluster];
        if (tag.key <= lowest) continue;
        uint16_t *first = &seen[mws_parent(band->forest, cluster)];
        if (*first && *first != tag.class_) mws_mark_conflict(band, cluster);
        *first = tag.class_;
    }
    mws_free(seen);
}

/* In place, as a cluster's new number is never above its old one, and its root comes first. */
void mws_band_pool_tags(mws_band *band, size_t clusters) {
    mws_tag *tags = band->state->tags;
    for (size_t cluster = 1; mws_ok(band->state->run) && cluster < clusters; cluster++) {
        mws_tag *pooled = &tags[band->scratch[cluster]];
        bool is_root = mws_parent(band->forest, cluster) == cluster;
        *pooled = is_root ? tags[cluster] : mws_first_tag(*pooled, tags[cluster]);
    }
}
