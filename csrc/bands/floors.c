/* Where to cut the bands. The choice changes the time and the memory, never the labels.
 *
 * Every band costs a few passes over the grid, and a wide band costs more sorting, as its
 * components are larger and more often conflicted. So a band is given a set number of live edges
 * (attractive, and between two clusters so far), which a fixed pseudo-random sample estimates. */
#include "bands/bands.h"

/* The sample's cost follows the volume's, up to a limit. */
#define LEAST_SAMPLE 1024
#define EDGES_A_SAMPLE 256
#define SAMPLE_SIZE 16384

#define EDGES_PER_CLUSTER 0.7
#define EDGES_PER_VOXEL 0.08

/* With fewer clusters than this, most live edges repeat each other, and one band takes them all. */
#define FEW_CLUSTERS_PER_VOXEL 0.03

static uint64_t candidate_edges(const mws_clustering *state, int c) {
    const mws_channel *channel = &state->grid->channels[c];
    return state->by_sign || channel->spec.role == MWS_ATTRACTIVE ? channel->edges : 0;
}

mws_floors mws_floors_create(const mws_clustering *state) {
    const mws_grid *grid = state->grid;
    uint64_t total = 0;
    for (int c = 0; c < grid->spec.channel_count; c++) total += candidate_edges(state, c);
    uint64_t gap = total / MWS_MIN(SAMPLE_SIZE, LEAST_SAMPLE + total / EDGES_A_SAMPLE) + 1;
    mws_floors floors = {.edges_per_sample = (double)gap};
    floors.sample = MWS_NEW(state->run, mws_edge, 2 * (total / gap)); /* half is for the sort */
    if (!floors.sample) return floors;

    for (int c = 0; c < grid->spec.channel_count; c++) {
        const mws_channel *channel = &grid->channels[c];
        for (uint64_t start = 0; start + gap <= candidate_edges(state, c); start += gap) {
            uint64_t index = start + mws_mix(start + (uint64_t)c) % gap;
            uint64_t code = mws_grid_code(grid, channel, index);
            if (mws_repels(grid, state->by_sign, channel, code)) continue;
            mws_ends where = {(uint32_t)mws_edge_start(grid, channel, index), (uint32_t)c};
            floors.sample[floors.count++] = (mws_edge){code, where};
        }
    }
    mws_sort(state->run, floors.sample, floors.sample + floors.count, floors.count);
    return floors;
}

static bool live(const mws_clustering *state, mws_edge sample) {
    size_t from = sample.ends.u, to = from + (size_t)state->grid->channels[sample.ends.v].delta;
    uint32_t a = state->cluster[from], b = state->cluster[to];
    return a && b && a != b && (a > state->seeds || b > state->seeds);
}

static mws_place last_place(const mws_grid *grid) {
    return (mws_place){0, grid->spec.channel_count};
}

mws_place mws_next_floor(mws_floors *floors, const mws_clustering *state, size_t mutexes) {
    double clusters = (double)(state->clusters - state->seeds);
    double voxels = (double)state->grid->voxels;
    /* Every band gathers its mutexes anew, so where they are many, the bands grow to match. */
    double edges = EDGES_PER_CLUSTER * clusters + EDGES_PER_VOXEL * voxels + 0.25 * (double)mutexes;
    uint64_t most = state->grid->spec.most_band_edges;
    bool few = !most && clusters < FEW_CLUSTERS_PER_VOXEL * voxels;
    if (most) edges = MWS_MIN(edges, (double)most);
    double wanted = edges / floors->edges_per_sample;
    size_t found = 0, cut = 0;
    for (size_t i = floors->next; i < floors->count; i++) {
        found += live(state, floors->sample[i]);
        if ((double)found <= wanted || i == floors->next) cut = i;
    }
    /* A small remainder is not worth a band of its own. */
    floors->done = (double)found <= 1.25 * wanted || few;
    if (floors->done) return last_place(state->grid);

    const mws_edge *sample = floors->sample, last = sample[cut];
    while (cut < floors->count && sample[cut].key == last.key && sample[cut].ends.v == last.ends.v)
        cut++;
    floors->next = cut;
    return (mws_place){last.key, (int)last.ends.v};
}
