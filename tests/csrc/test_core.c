/* Tests of the C core through its public header, made to run under the sanitizers. */
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "mws.h"

static int passed, failed;

#define CHECK(condition) \
    ((condition) ? passed++ : (failed++, printf("%s:%d: %s\n", __func__, __LINE__, #condition)))

#define CHANNELS 7
static const int64_t OFFSETS[CHANNELS][3] = {
    {-1, 0, 0}, {0, -1, 0}, {0, 0, -1}, {-1, 1, 1}, {0, -3, 2}, {0, 0, 4}, {0, 5, -90},
};

static uint64_t next_random(void) {
    static uint64_t state = 1;
    state = state * 6364136223846793005u + 1442695040888963407u;
    return state >> 33;
}

/* ---- Volumes ---- */

typedef struct {
    mws_grid_spec spec;
    mws_channel_spec channels[CHANNELS];
    size_t voxels;
    uint8_t *bytes, *mask;
    uint32_t seeds, *seed_labels;
    uint64_t min_size;
    bool semantic, linked, by_distance;
} volume;

static volume *make_volume(int64_t z, int64_t y, int64_t x, int levels, int flavour) {
    volume *v = calloc(1, sizeof *v);
    bool by_sign = flavour & 1;
    v->voxels = (size_t)(z * y * x);
    v->bytes = malloc(CHANNELS * v->voxels);
    v->mask = malloc(v->voxels);
    v->seed_labels = calloc(v->voxels, sizeof(uint32_t));
    v->seeds = flavour & 2 ? 3 : 0;
    for (size_t i = 0; i < CHANNELS * v->voxels; i++)
        v->bytes[i] = (uint8_t)(next_random() % (unsigned)levels * 255 / (unsigned)(levels - 1));
    for (size_t i = 0; i < v->voxels; i++) {
        v->mask[i] = !(flavour & 4) || next_random() % 8;
        if (v->seeds && v->mask[i] && next_random() % 50 == 0)
            v->seed_labels[i] = (uint32_t)(1 + next_random() % v->seeds);
    }
    for (int c = 0; c < CHANNELS; c++)
        v->channels[c] = (mws_channel_spec){{OFFSETS[c][0], OFFSETS[c][1], OFFSETS[c][2]},
                                            c < 3 ? MWS_ATTRACTIVE : MWS_REPULSIVE,
                                            c >= 3 && !by_sign,
                                            by_sign ? -0.5 : 0};
    v->spec = (mws_grid_spec){.shape = {z, y, x},
                              .strides = {1, 1 + flavour % 2, 1 + flavour % 3},
                              .channel_count = CHANNELS,
                              .channels = v->channels,
                              .by_sign = by_sign,
                              .highest = 1,
                              .mask = flavour & 4 ? v->mask : NULL};
    return v;
}

static void free_volume(volume *v) {
    free(v->bytes), free(v->mask), free(v->seed_labels), free(v);
}

/* Loads the bytes, or the same values in a wider type. */
static mws_grid *load(const volume *v, mws_run *run, mws_type type) {
    mws_grid_spec spec = v->spec;
    spec.type = type;
    mws_grid *grid = mws_grid_create(run, &spec);
    int64_t size = type == MWS_UINT8 ? 1 : type == MWS_UINT16 ? 2 : type == MWS_FLOAT32 ? 4 : 8;
    void *values = malloc(CHANNELS * v->voxels * (size_t)size);
    for (size_t i = 0; i < CHANNELS * v->voxels; i++) {
        if (size == 1) ((uint8_t *)values)[i] = v->bytes[i];
        if (size == 2) ((uint16_t *)values)[i] = (uint16_t)(257 * v->bytes[i]);
        if (size == 4) ((float *)values)[i] = v->bytes[i] / 255.0f;
        if (size == 8) ((double *)values)[i] = v->bytes[i] / 255.0f;
    }
    const int64_t *n = spec.shape;
    int64_t strides[4] = {n[0] * n[1] * n[2] * size, n[1] * n[2] * size, n[2] * size, size};
    int64_t corner[4] = {0}, extent[4] = {CHANNELS, n[0], n[1], n[2]};
    if (grid) mws_grid_load(grid, values, corner, extent, strides);
    free(values);
    return grid;
}

/* Mean linkage, with the segments of a low mean affinity as its seeds. */
static mws_status link_means(const volume *v, const mws_grid *grid, mws_run *run, uint32_t *labels,
                             uint32_t nodes) {
    mws_mean *means = calloc(nodes, sizeof *means);
    uint8_t *seeded = malloc(nodes);
    uint32_t *roots = malloc(nodes * sizeof *roots);
    double unit = mws_grid_affinity_unit(grid);
    mws_contact *contacts;
    uint64_t count;
    mws_grid_segment_means(grid, run, labels, (int64_t[3]){0}, v->spec.shape, means);
    for (uint32_t n = 0; n < nodes; n++) seeded[n] = means[n].sum < 0.4 * unit * means[n].count;
    mws_grid_contacts(grid, run, labels, (int64_t[3]){0}, v->spec.shape, &contacts, &count);
    mws_history history = {calloc(nodes, sizeof(uint64_t)), calloc(nodes, sizeof(mws_moment)),
                           malloc(nodes * sizeof(mws_merge)), 0};
    uint8_t *frozen = malloc(nodes);
    for (uint32_t n = 0; n < nodes; n++) frozen[n] = n % 16 == 15;
    for (size_t i = 0; i < v->voxels; i++) history.sizes[labels[i]]++;
    mws_status status =
        mws_mean_linkage(run, nodes, seeded, frozen, contacts, count, unit, 0.5, roots, &history);
    uint32_t clusters = 0;
    for (uint32_t n = 0; status == MWS_OK && n < nodes; n++) clusters += roots[n] == n;
    if (status == MWS_OK) CHECK(clusters + history.count == nodes);
    for (uint32_t n = 15; status == MWS_OK && n < nodes; n += 16) CHECK(roots[n] == n && frozen[n]);
    free(history.sizes), free(history.moments), free(history.merges), free(frozen);
    for (size_t i = 0; status == MWS_OK && i < v->voxels; i++) labels[i] = roots[labels[i]];
    mws_free(contacts), free(means), free(seeded), free(roots);
    return status;
}

static mws_status by_distance(const volume *v, const mws_grid *grid, mws_run *run, uint32_t *labels,
                              uint32_t *largest) {
    const int64_t *n = v->spec.shape;
    mws_distance_spec spec = {{{n[0], n[1], n[2]}, {n[0] % 3, 1, 1}}, 110, n[1] % 2 ? 60 : 0};
    uint8_t *interior = malloc(v->voxels);
    mws_status status = mws_grid_interior(grid, run, &spec.lattice, interior);
    if (status == MWS_OK)
        status = mws_distance_fragments(run, &spec, interior, v->spec.mask, labels, largest);
    size_t right = 0;
    for (size_t i = 0; status == MWS_OK && i < v->voxels; i++)
        right += labels[i] <= *largest && !labels[i] == (!v->mask[i] || interior[i] < spec.background);
    if (status == MWS_OK) CHECK(right == v->voxels);
    free(interior);
    return status;
}

static mws_status segment(const volume *v, mws_run *run, mws_type type, uint32_t *labels) {
    mws_grid *grid = load(v, run, type);
    if (!grid) return MWS_NO_MEMORY;
    uint32_t largest;
    memcpy(labels, v->seed_labels, v->voxels * sizeof *labels);
    double *scores = malloc(v->voxels * sizeof *scores);
    uint16_t *classes = v->semantic ? malloc(v->voxels * sizeof *classes) : NULL;
    for (size_t i = 0; classes && i < v->voxels; i++)
        scores[i] = v->bytes[i] / 400.0, classes[i] = (uint16_t)(1 + i / 97 % 3);
    mws_semantics semantics = {scores, classes};
    mws_status status =
        v->by_distance
            ? by_distance(v, grid, run, labels, &largest)
            : mws_grid_segment(grid, run, v->seeds, classes ? &semantics : NULL, labels, &largest);
    if (status == MWS_OK && v->min_size)
        status = mws_grid_remove_small(grid, run, v->seeds, classes, v->min_size, false, labels,
                                       &largest);
    if (status == MWS_OK && v->linked) status = link_means(v, grid, run, labels, largest + 1);
    free(scores), free(classes);
    mws_grid_destroy(grid);
    return status;
}

static bool gives(const volume *v, int threads, bool portable, mws_type type, uint32_t *expected) {
    uint32_t *labels = malloc(v->voxels * sizeof *labels);
    mws_run *run = mws_run_create(threads, portable);
    bool same = segment(v, run, type, labels) == MWS_OK &&
                !memcmp(labels, expected, v->voxels * sizeof *labels);
    mws_run_destroy(run);
    free(labels);
    return same;
}

/* ---- The plain algorithm, with no shortcuts ---- */

typedef struct {
    float priority;
    size_t place, u, v;
    bool attracts;
} plain_edge;

static int by_order(const void *a, const void *b) {
    const plain_edge *x = a, *y = b;
    if (x->priority != y->priority) return x->priority > y->priority ? -1 : 1;
    return x->place < y->place ? -1 : 1;
}

static size_t list_edges(const volume *v, plain_edge *edges) {
    const int64_t *n = v->spec.shape;
    size_t count = 0;
    for (size_t place = 0; place < CHANNELS * v->voxels; place++) {
        size_t c = place / v->voxels, u = place % v->voxels;
        int64_t p[3] = {(int64_t)u / n[2] / n[1], (int64_t)u / n[2] % n[1], (int64_t)u % n[2]};
        int64_t end = 0;
        bool exists = true;
        for (int axis = 0; axis < 3; axis++) {
            int64_t q = p[axis] + OFFSETS[c][axis];
            exists &= q >= 0 && q < n[axis] && (c < 3 || p[axis] % v->spec.strides[axis] == 0);
            end = end * n[axis] + q;
        }
        if (!exists || !v->mask[u] || !v->mask[end]) continue;
        float a = v->bytes[place] / 255.0f;
        bool attracts = v->spec.by_sign ? a > 0.5f : c < 3;
        float priority = !v->spec.by_sign ? (attracts ? a : 1 - a) : attracts ? a - 0.5f : 0.5f - a;
        edges[count++] = (plain_edge){priority, place, u, (size_t)end, attracts};
    }
    qsort(edges, count, sizeof *edges, by_order);
    return count;
}

static void plain_labels(const volume *v, uint32_t *labels) {
    plain_edge *edges = malloc(CHANNELS * v->voxels * sizeof *edges);
    size_t count = list_edges(v, edges);
    for (size_t i = 0; i < v->voxels; i++)
        labels[i] = !v->mask[i] ? 0 : v->seed_labels[i] ? v->seed_labels[i] : (uint32_t)i + 100;
    for (size_t e = 0; e < count; e++) {
        uint32_t a = labels[edges[e].u], b = labels[edges[e].v];
        bool blocked = !edges[e].attracts || a == b || (a <= v->seeds && b <= v->seeds);
        for (size_t m = 0; m < e && !blocked; m++) {
            uint32_t s = labels[edges[m].u], t = labels[edges[m].v];
            blocked = !edges[m].attracts && ((s == a && t == b) || (s == b && t == a));
        }
        for (size_t i = 0; i < v->voxels && !blocked; i++)
            if (labels[i] == a || labels[i] == b) labels[i] = a < b ? a : b;
    }
    uint32_t last = v->seeds;
    for (size_t i = 0; i < v->voxels; i++)
        if (labels[i] >= 100) labels[i] = labels[i] - 100 == i ? ++last : labels[labels[i] - 100];
    free(edges);
}

/* ---- Tests ---- */

static void labels_equal_the_plain_algorithm(void) {
    static const int64_t shapes[][3] = {{1, 1, 1}, {1, 1, 200}, {40, 1, 1}, {4, 7, 9}, {2, 3, 131}};
    for (int s = 0; s < 5; s++)
        for (int flavour = 0; flavour < 8; flavour++) {
            const int64_t *n = shapes[s];
            volume *v = make_volume(n[0], n[1], n[2], s % 2 ? 256 : 4, flavour);
            uint32_t *expected = malloc(v->voxels * sizeof *expected);
            plain_labels(v, expected);
            CHECK(gives(v, 1, false, MWS_UINT8, expected));
            CHECK(gives(v, 2, true, MWS_UINT16, expected));
            CHECK(gives(v, 1, false, MWS_FLOAT32, expected));
            free(expected), free_volume(v);
        }
}

static void labels_do_not_depend_on_threads_or_cpu(void) {
    static const mws_type types[] = {MWS_FLOAT32, MWS_UINT8, MWS_FLOAT64};
    for (int i = 0; i < 3; i++) {
        volume *v = make_volume(4, 120, 141, 256, 3 * i + 1 - (i == 0));
        v->min_size = 10 * (unsigned)i, v->semantic = i == 1, v->linked = i < 2;
        v->spec.random_strides = i == 2, v->spec.noise = i == 2 ? 0.01 : 0;
        uint32_t *expected = malloc(v->voxels * sizeof *expected);
        mws_run *run = mws_run_create(1, false);
        CHECK(segment(v, run, types[i], expected) == MWS_OK);
        CHECK(gives(v, 2, true, types[i], expected));
        CHECK(gives(v, 3, false, types[i], expected));
        CHECK(gives(v, 16, false, types[i], expected));
        mws_run_destroy(run), free(expected), free_volume(v);
    }
}

static void distance_fragments_do_not_depend_on_threads_or_cpu(void) {
    static const int64_t shapes[][3] = {{1, 1, 1},  {1, 1, 200},   {40, 1, 1},
                                        {2, 3, 70}, {3, 120, 141}, {11, 71, 90}};
    for (int s = 0; s < 6; s++) {
        volume *v = make_volume(shapes[s][0], shapes[s][1], shapes[s][2], s % 2 ? 256 : 2, s & 4);
        v->by_distance = v->linked = true, v->min_size = 4;
        uint32_t *expected = malloc(v->voxels * sizeof *expected);
        mws_run *run = mws_run_create(1, false);
        CHECK(segment(v, run, MWS_UINT8, expected) == MWS_OK);
        CHECK(gives(v, 2, true, MWS_UINT8, expected));
        CHECK(gives(v, 7, false, MWS_UINT8, expected));
        mws_run_destroy(run), free(expected), free_volume(v);
    }
}

static mws_status use_distance(const volume *v, mws_run *run, uint32_t *labels) {
    mws_grid *grid = load(v, run, MWS_UINT8);
    mws_status status = grid ? by_distance(v, grid, run, labels, &(uint32_t){0}) : MWS_NO_MEMORY;
    mws_grid_destroy(grid);
    return status;
}

static mws_status use_regions(const volume *v, mws_run *run, uint32_t *labels) {
    mws_grid *grid = load(v, run, MWS_UINT8);
    if (!grid) return MWS_NO_MEMORY;
    uint32_t pieces;
    uint64_t count;
    mws_region_edge *edges;
    mws_split_labels(run, v->spec.shape, 3, OFFSETS[0], labels, &pieces);
    mws_grid_count_edges(grid, run, (int64_t[3]){0}, v->spec.shape, &count);
    mws_status status = mws_grid_strongest_edges(grid, run, labels, (int64_t[3]){0}, v->spec.shape,
                                                 false, &edges, &count);
    if (status == MWS_OK) CHECK(count > 0 && edges[count - 1].v <= pieces);
    mws_free(edges), mws_grid_destroy(grid);
    return status;
}

static mws_status use_graph(mws_run *run, size_t edges) {
    uint64_t *ids = malloc(2 * edges * sizeof *ids), *distinct, *none;
    uint32_t *ends = malloc(2 * edges * sizeof *ends), nodes;
    uint32_t *roots = malloc(edges * sizeof *roots);
    double *weights = malloc(edges * sizeof *weights);
    for (size_t i = 0; i < edges; i++) { /* a star of mutexes around a chain */
        ids[2 * i] = (i % 2 ? 0 : i) << 40, ids[2 * i + 1] = (i % 2 ? i : (i + 2) % edges) << 40;
        weights[i] = (i % 2 ? -1.0 : 1.0) * (double)(1 + next_random());
    }
    mws_status status = mws_index_ids(run, 2 * edges, ids, ends, &distinct, &nodes);
    if (status == MWS_OK)
        status = mws_graph_solve(run, nodes, 0, edges, ends, weights, roots, NULL);
    size_t right = 0;
    for (uint32_t node = 0; status == MWS_OK && node < nodes; node++)
        right += roots[node] == (distinct[node] >> 40 & 1 ? node : 0);
    if (status == MWS_OK) CHECK(nodes == edges && right == edges);
    mws_stream *stream = mws_stream_create(run, 4, 2, roots); /* 2 repels 1, and 0 is a seed too */
    if (stream)
        mws_stream_add(stream, 4, (uint32_t[]){2, 3, 3, 0}, (uint32_t[]){1, 1, 2, 3},
                       (uint8_t[]){1, 0, 0, 0});
    mws_stream_destroy(stream);
    status = mws_index_ids(run, 0, ids, ends, &none, &nodes);
    if (status == MWS_OK) CHECK(!memcmp(roots, (uint32_t[]){0, 1, 2, 1}, 4 * sizeof *roots));
    mws_free(none), mws_free(distinct), free(ids), free(ends), free(roots), free(weights);
    return status;
}

/* Runs of 7 voxels, in rows of 21, with a label each; every third is background. */
static mws_status use_measures(mws_run *run) {
    uint16_t labels[5 * 8 * 21];
    float image[5 * 8 * 21];
    for (int i = 0; i < 5 * 8 * 21; i++)
        labels[i] = (uint16_t)(i / 7 % 3 ? i / 7 << 8 : 0), image[i] = (float)i;
    mws_measure_spec spec = {{5, 8, 21}, labels, 2, image, MWS_FLOAT32, 1};
    mws_object *objects;
    uint32_t count;
    if (mws_measure(run, &spec, &objects, &count) != MWS_OK) return MWS_NO_MEMORY;
    size_t bytes = sizeof *objects + sizeof(mws_intensity);
    const mws_object *last = (const mws_object *)((char *)objects + (count - 1) * bytes);
    CHECK(count == 80 && last->id == 119 << 8 && last->voxels == 7);
    CHECK(last->begin[2] == 14 && last->end[2] == 21 && last->sums[1] == 49);
    CHECK(last->intensities[0].least == 833 && last->intensities[0].sum == 7 * 836);
    mws_free(objects);
    return MWS_OK;
}

/* LeakSanitizer checks that each failure frees everything. */
static void every_failed_allocation_is_an_error(int threads, int64_t depth, int64_t step) {
    volume *v = make_volume(depth, 30, 40, 256, 6);
    v->min_size = 5, v->semantic = v->linked = true;
    uint32_t *labels = malloc(v->voxels * sizeof *labels);
    mws_status status = MWS_NO_MEMORY;
    int64_t nth;
    for (nth = 1; status == MWS_NO_MEMORY; nth += step) {
        mws_run *run = mws_run_create(threads, false);
        mws_run_fail_allocation(run, nth);
        status = segment(v, run, MWS_UINT8, labels);
        if (status == MWS_OK) status = use_regions(v, run, labels);
        if (status == MWS_OK) status = use_distance(v, run, labels);
        if (status == MWS_OK) status = use_measures(run);
        if (status == MWS_OK) status = use_graph(run, 300 * (size_t)depth);
        mws_run_destroy(run);
    }
    CHECK(status == MWS_OK && nth > 50);
    free(labels), free_volume(v);
}

static void *cancel_midway(void *run) {
    while (mws_run_progress(run) < 0.15) continue;
    mws_run_cancel(run);
    return NULL;
}

static void a_run_can_be_cancelled(void) {
    volume *v = make_volume(5, 200, 200, 256, 0);
    uint32_t *labels = malloc(v->voxels * sizeof *labels);
    mws_run *run = mws_run_create(3, false);
    pthread_t thread;
    pthread_create(&thread, NULL, cancel_midway, run);
    CHECK(segment(v, run, MWS_UINT8, labels) == MWS_CANCELLED);
    pthread_join(thread, NULL);
    mws_run_destroy(run), free(labels), free_volume(v);
}

int main(void) {
    labels_equal_the_plain_algorithm();
    labels_do_not_depend_on_threads_or_cpu();
    distance_fragments_do_not_depend_on_threads_or_cpu();
    every_failed_allocation_is_an_error(1, 2, 1);
    every_failed_allocation_is_an_error(3, 28, 97);
    a_run_can_be_cancelled();
    mws_run *run = mws_run_create(4, false);
    CHECK(use_graph(run, 200000) == MWS_OK);
    printf("%s: %d passed, %d failed\n", mws_run_variant(run), passed, failed);
    mws_run_destroy(run);
    return failed != 0;
}
