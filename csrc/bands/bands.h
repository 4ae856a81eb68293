/* The state that the steps of one band share. bands.c explains the algorithm. */
#ifndef MWS_BANDS_H
#define MWS_BANDS_H

#include "structures/forest.h"
#include "grid/grid.h"
#include "bands/subgraph.h"
#include "structures/tags.h"

/* Cluster 0 is the masked voxels, and never merges. Clusters 1..seeds exclude each other. */
typedef struct {
    const mws_grid *grid;
    mws_run *run;
    bool by_sign;
    bool flood; /* attractive channels only */
    uint32_t seeds;
    uint32_t *cluster; /* of each voxel */
    size_t clusters;   /* including 0 */
    mws_tag *tags;     /* NULL, or each cluster's */
} mws_clustering;

/* Takes the clustering through all the grid's edges. Its clusters stay in order: a merged cluster
 * takes the place of its first part. */
void mws_run_bands(mws_clustering *state);

/* A channel's stored codes, by what they are to the band. */
typedef struct {
    mws_range attractive, repulsive; /* in the band */
    mws_range above, stronger;       /* repulsive: above the band; and in or above it */
} mws_channel_band;

typedef struct {
    mws_clustering *state;
    mws_channel_band *ranges; /* each channel */
    mws_link *forest;         /* over the clusters */
    uint32_t *scratch;        /* each voxel's component; later, a number for each cluster */
    _Atomic uint8_t *conflicted; /* by a component's root */
    _Atomic bool any_conflict;
    mws_subgraph graph;
    bool crowded; /* every component of several clusters counts as conflicted */
    bool whole;   /* also, all clusters count as one component, and `scratch` holds none */
    size_t mutex_count; /* that the solver was given */
} mws_band;

static inline void mws_mark_conflict(mws_band *band, uint32_t cluster) {
    _Atomic uint8_t *flag = &band->conflicted[mws_parent(band->forest, cluster)];
    if (atomic_load_explicit(flag, memory_order_relaxed)) return;
    atomic_store_explicit(flag, 1, memory_order_relaxed);
    atomic_store_explicit(&band->any_conflict, true, memory_order_relaxed);
}

/* scan.c: the streaming passes. */
void mws_band_link(mws_band *band);
void mws_band_find_conflicts(mws_band *band);
void mws_band_gather(mws_band *band);

/* contraction.c: makes the merges that need no order, and numbers what is left as nodes.
 * Returns how many clusters the conflicted components have. */
size_t mws_band_contract(mws_band *band);

/* conflicts.c: replaces the conflicted components in the forest by the clusters they fall into.
 * Returns the largest group's share of the nodes. */
double mws_band_solve(mws_band *band);

/* classes.c: the tags of the clusters. Without `scores`, every class holds from the start. */
mws_tag *mws_tag_clusters(const mws_clustering *state, const uint16_t *classes,
                          const double *scores);
void mws_band_find_class_conflicts(mws_band *band, mws_place floor);
/* Follows the renumbering in `scratch`, from so many clusters. */
void mws_band_pool_tags(mws_band *band, size_t clusters);

/* floors.c: chooses the bands from a sample of the attractive edges. */
typedef struct {
    mws_edge *sample; /* in processing order; the ends are the start voxel and the channel */
    size_t count, next;
    double edges_per_sample;
    bool done;
} mws_floors;

mws_floors mws_floors_create(const mws_clustering *state);

/* The floor of the next band, given the mutexes of the one before. Sets `done` at the last. */
mws_place mws_next_floor(mws_floors *floors, const mws_clustering *state, size_t mutexes);

#endif
