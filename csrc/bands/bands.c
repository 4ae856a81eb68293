/* The Mutex Watershed in bands, which spares most edges the sort.
 *
 * The processing order is cut into a few bands. For each, starting from the clusters so far:
 *
 * 1. Find the components of the clusters under the band's attractive edges. Whatever merges in
 *    this band merges inside a component.
 * 2. A repulsive edge in or above the band is relevant if it lies between two clusters of one
 *    component. No other can block a merge of this band. A component with a relevant edge, or with
 *    two seeds or two classes, is conflicted.
 * 3. A component without conflict merges whole, as nothing blocks any of its edges.
 * 4. In the conflicted components, a cluster whose first edge nothing can block merges along it.
 * 5. The rest goes through the plain algorithm: the relevant edges from above the band are
 *    exclusions from the start, and the edges in the band are sorted.
 *
 * Once the largest conflicted component holds much of the volume, the next band is crowded: it
 * skips step 3, and so finds its edges and its exclusions in one pass.
 *
 * A repulsive edge from above whose ends are still apart was apart in its turn too, so it is in
 * force: no exclusion is carried from band to band. An attractive edge that was blocked stays
 * blocked, so no band is revisited. */
#include "bands/bands.h"

/* Once a component has these shares of the clusters, step 3 no longer pays, and then step 1. */
#define CROWDED 0.4
#define PERCOLATED 0.8

static void set_ranges(mws_band *band, mws_place ceiling, mws_place floor) {
    const mws_grid *grid = band->state->grid;
    bool by_sign = band->state->by_sign;
    for (int c = 0; c < grid->spec.channel_count; c++)
        band->ranges[c] = (mws_channel_band){
            mws_grid_range(grid, by_sign, c, MWS_ATTRACTIVE, ceiling, floor),
            mws_grid_range(grid, by_sign, c, MWS_REPULSIVE, ceiling, floor),
            mws_grid_range(grid, by_sign, c, MWS_REPULSIVE, mws_first_place(grid), ceiling),
            mws_grid_range(grid, by_sign, c, MWS_REPULSIVE, mws_first_place(grid), floor),
        };
}

/* Each step of a band covers a share of what is left, as the number of bands is not known. */
static void advance(mws_run *run, double share) {
    double done = run->progress;
    run->progress = done + share * (1 - done);
}

static void run_band(mws_band *band, mws_place floor) {
    mws_clustering *state = band->state;
    mws_run *run = state->run;
    band->forest = MWS_UNSET(run, mws_link, state->clusters);
    band->conflicted = MWS_NEW(run, _Atomic uint8_t, state->clusters);
    band->any_conflict = false;
    band->mutex_count = 0;
    band->graph = (mws_subgraph){
        .run = run,
        .channels = (size_t)state->grid->spec.channel_count,
        .spans = mws_task_count(state->grid->voxels, MWS_SPAN),
    };
    mws_subgraph_open(&band->graph);
    mws_band_link(band);
    advance(run, 0.1);
    mws_band_find_conflicts(band);
    if (state->tags) mws_band_find_class_conflicts(band, floor);
    advance(run, 0.05);
    double largest = 0; /* about how many clusters the largest conflicted component has */
    if (band->any_conflict && mws_ok(run)) {
        if (!band->crowded) mws_band_gather(band);
        advance(run, 0.05);
        largest = (double)mws_band_contract(band);
        largest *= mws_band_solve(band);
    }
    mws_subgraph_close(&band->graph);
    size_t before = state->clusters;
    band->crowded = largest > CROWDED * (double)before;
    band->whole = largest > PERCOLATED * (double)before;
    state->clusters = mws_forest_number(run, band->forest, before, band->scratch);
    if (state->tags) mws_band_pool_tags(band, before);
    mws_look_up(run, band->scratch, state->cluster, state->grid->voxels, state->cluster);
    advance(run, 0.15);
    mws_free(band->conflicted);
    mws_free(band->forest);
}

void mws_run_bands(mws_clustering *state) {
    const mws_grid *grid = state->grid;
    mws_band band = {.state = state};
    band.ranges = MWS_NEW(state->run, mws_channel_band, (size_t)grid->spec.channel_count);
    size_t room = MWS_MAX(grid->voxels, state->clusters); /* seeds may have no voxel */
    uint32_t *given = room <= grid->voxels + 1 ? grid->spec.components : NULL;
    band.scratch = given ? given : MWS_NEW(state->run, uint32_t, room);
    mws_recycle(state->run, true);
    mws_floors floors = mws_floors_create(state);
    for (mws_place ceiling = mws_first_place(grid); mws_ok(state->run) && !floors.done;) {
        mws_place floor = mws_next_floor(&floors, state, band.mutex_count);
        set_ranges(&band, ceiling, floor);
        run_band(&band, floor);
        ceiling = floor;
    }
    mws_free(floors.sample);
    mws_recycle(state->run, false);
    if (!given) mws_free(band.scratch);
    mws_free(band.ranges);
}
