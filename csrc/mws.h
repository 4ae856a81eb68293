/* The Mutex Watershed (Wolf et al., arXiv:1904.12654) on grids and on general graphs.
 *
 * This header is the library's manual.
 *
 * Order       Edges are taken in descending priority. Ties go to the lower channel, then to the
 *             lower voxel in C order; on a graph, to the earlier edge. No result depends on the
 *             number of threads or on the CPU.
 * Ownership   Arrays belong to the caller unless a function says otherwise. Whatever a `create`
 *             function returns goes to the matching `destroy`, which accepts NULL.
 * Failure     A function that takes a run returns the run's status. After a failure the outputs
 *             hold nothing of use, nothing has leaked, and the run stays failed.
 * Threads     There is no global state. A run serves one call at a time, while any thread may
 *             cancel it or ask for its progress. A loaded grid may be read by many runs at once.
 * Validation  Arguments are trusted; only the values of the edges are checked.
 */
#ifndef MWS_H
#define MWS_H

#include <stdbool.h>
#include <stdint.h>

/* Voxels and nodes have 32-bit indices. Edges are counted in 64 bits. */
#define MWS_MAX_NODES 4294967000u

/* Distances end at so many voxels, so that a block with a halo sees what the whole volume does. */
#define MWS_FARTHEST 32

/* The build reads the declarations between the two markers. */
/* BEGIN API */

/* ---- Runs: threads, cancellation, progress ---- */

typedef enum { MWS_OK, MWS_NO_MEMORY, MWS_CANCELLED, MWS_TOO_MANY_NODES } mws_status;

typedef struct mws_run mws_run;

/* NULL if memory is short. If the system refuses some threads, the run works with the others.
 * `portable` turns the vector code off. */
mws_run *mws_run_create(int threads, bool portable);
void mws_run_destroy(mws_run *run);

/* The call under way returns MWS_CANCELLED soon after. */
void mws_run_cancel(mws_run *run);

/* A rough fraction of the work done. It never falls. */
double mws_run_progress(const mws_run *run);

/* The seconds that unlimited threads would have saved over one: in each parallel step, the time
 * of all its tasks but the longest. */
double mws_run_parallel_seconds(const mws_run *run);

/* For tests: the run's `nth` allocation from now fails. */
void mws_run_fail_allocation(mws_run *run, int64_t nth);

/* "avx2" or "portable". */
const char *mws_run_variant(const mws_run *run);

/* Frees an array that a function handed to the caller. Accepts NULL. */
void mws_free(void *array);

/* ---- Grids ---- */

typedef enum { MWS_UINT8, MWS_UINT16, MWS_FLOAT16, MWS_FLOAT32, MWS_FLOAT64 } mws_type;
typedef enum { MWS_ATTRACTIVE, MWS_REPULSIVE, MWS_UNUSED } mws_role;

/* A value x, scaled to [0, 1] if it is an integer, has the weight (invert ? 1 - x : x) + bias.
 * The arithmetic is in float32, or in float64 for float64 input. */
typedef struct {
    int64_t offset[3];
    mws_role role;
    bool invert;
    double bias;
} mws_channel_spec;

typedef struct {
    int64_t shape[3];   /* z, y, x; at most MWS_MAX_NODES voxels */
    int64_t origin[3];  /* of the grid in the whole volume; strides and hashes count from there */
    int64_t strides[3]; /* thin out the repulsive channels */
    mws_type type;
    int channel_count;
    const mws_channel_spec *channels;
    /* If set, a positive weight attracts, any other repels, and the magnitude is the priority.
     * If not, the channel's role decides, and the weight is the priority. */
    bool by_sign;
    bool random_strides; /* keep repulsive-channel edges by hash, not by position */
    uint64_t random_seed;
    double noise;           /* standard deviation of the noise on the weights */
    double lowest, highest; /* values outside this range, and NaN, are faults */
    const uint8_t *mask;    /* NULL, or 0 for each voxel to leave out; must outlive the grid */
    /* The caller may provide the arrays that are only streamed, as in a mapped file. They too
     * must outlive the grid, and calls on it then take turns. */
    uint8_t *storage;         /* NULL, or mws_grid_storage_bytes, aligned to 8 */
    uint32_t *components;     /* NULL, or one more than there are voxels */
    uint64_t most_band_edges; /* 0, or a limit that trades time for memory */
} mws_grid_spec;

uint64_t mws_grid_storage_bytes(const mws_grid_spec *spec);

/* The faulty values met on edges that exist. */
typedef struct {
    int nan_channel;    /* of the first NaN in C order, or -1 */
    uint32_t nan_voxel;
    bool out_of_range;
    double least, greatest; /* of the values in the rows that have a fault */
} mws_faults;

typedef struct mws_grid mws_grid;

/* An empty grid, or NULL if memory is short. The grid keeps no reference to the run. */
mws_grid *mws_grid_create(mws_run *run, const mws_grid_spec *spec);
void mws_grid_destroy(mws_grid *grid);

/* Converts a box of values into the grid's compact form. The three arrays are in the order
 * channel, z, y, x, with `byte_strides` of any sign or alignment. Threads may load disjoint
 * boxes at once. Load every box before using the functions below. */
void mws_grid_load(mws_grid *grid, const void *values, const int64_t corner[4],
                   const int64_t extent[4], const int64_t byte_strides[4]);

mws_faults mws_grid_faults(mws_grid *grid);

/* Counts the edges that exist and start in the box [begin, end). Needs no values loaded. */
mws_status mws_grid_count_edges(const mws_grid *grid, mws_run *run, const int64_t begin[3],
                                const int64_t end[3], uint64_t *edges);

/* For the Semantic Mutex Watershed (Wolf et al., arXiv:1912.12717): each voxel's best class, from
 * 1, and its score, which is a priority. In a tie, scores come after edges, the lower class first.
 * A cluster has the class of the first score that it meets, and different classes never merge. */
typedef struct {
    const double *scores;
    uint16_t *classes;
} mws_semantics;

/* Algorithms 1 and 2 of the paper. With `seeds` = 0, `labels` is only written. Otherwise it comes
 * in holding 1..seeds on the seeded voxels and 0 elsewhere; each seed is one object and keeps its
 * label. Other segments count up from seeds + 1 in order of first appearance, to `*largest`.
 * Masked voxels get 0. `semantics` may be NULL; its classes become those of the segments. */
mws_status mws_grid_segment(const mws_grid *grid, mws_run *run, uint32_t seeds,
                            const mws_semantics *semantics, uint32_t *labels, uint32_t *largest);

/* Continues from the result of mws_grid_segment. Unseeded segments of under `min_size` voxels
 * become 0 (`drop`), or join the others whole, by a seeded watershed on the attractive channels.
 * With `classes`, one a voxel, they join only their own class. */
mws_status mws_grid_remove_small(const mws_grid *grid, mws_run *run, uint32_t seeds,
                                 const uint16_t *classes, uint64_t min_size, bool drop,
                                 uint32_t *labels, uint32_t *largest);

/* ---- Regions of a grid: the parts of a blockwise run ---- */

typedef struct {
    double priority;
    uint32_t u, v; /* labels, u < v */
    uint32_t voxel;
    uint16_t channel;
    bool repels;
} mws_region_edge;

/* For each pair of non-zero labels, the first edge between them in processing order, among the
 * edges that start in the box [begin, end). With `joining`, the edges and their order are those of
 * mws_grid_remove_small. The caller passes `*edges` to mws_free. */
mws_status mws_grid_strongest_edges(const mws_grid *grid, mws_run *run, const uint32_t *labels,
                                    const int64_t begin[3], const int64_t end[3], bool joining,
                                    mws_region_edge **edges, uint64_t *count);

/* Cuts labels, in place, into the pieces that are connected under the offsets (z, y, x each).
 * Pieces count from 1 in order of first appearance, and 0 stays 0. */
mws_status mws_split_labels(mws_run *run, const int64_t shape[3], int offset_count,
                            const int64_t *offsets, uint32_t *labels, uint32_t *pieces);

/* ---- Distance fragments ---- */

typedef struct {
    int64_t shape[3];
    double spacing[3]; /* the voxel's sides, each at least 1; 0 for an axis of separate sections */
} mws_lattice;

typedef struct {
    mws_lattice lattice;
    uint8_t boundary;   /* a voxel whose interior is above this is inside an object */
    uint8_t background; /* one whose interior is below this gets 0 */
} mws_distance_spec;

/* Each voxel's mean affinity, from 0 to 255, by the attractive channels' edges that start or end in
 * it and stay in a section. The grid has no bias and no noise. */
mws_status mws_grid_interior(const mws_grid *grid, mws_run *run, const mws_lattice *lattice,
                             uint8_t *interior);

/* A watershed from the maxima of the distance to the boundaries. `interior` is high in objects.
 * `mask` is NULL, or 0 for each voxel to leave out. Fragments are connected, and count from 1 in
 * order of first appearance, to `*largest`. */
mws_status mws_distance_fragments(mws_run *run, const mws_distance_spec *spec,
                                  const uint8_t *interior, const uint8_t *mask, uint32_t *labels,
                                  uint32_t *largest);

/* ---- Mean affinities, and mean linkage ---- */

/* These read a grid that has no bias and no noise. They add affinities up as integers, so no result
 * depends on the order: in units of 1/65535 for integer input, and otherwise of 2^-24. */
double mws_grid_affinity_unit(const mws_grid *grid);

typedef struct {
    int64_t sum;
    uint64_t count;
} mws_mean;

/* Adds, to each label's entry, the attractive channels' edges that start in it and in the box. */
mws_status mws_grid_segment_means(const mws_grid *grid, mws_run *run, const uint32_t *labels,
                                  const int64_t begin[3], const int64_t end[3], mws_mean *means);

/* The edges between two segments. */
typedef struct {
    int64_t sum;
    uint64_t count;
    uint64_t first; /* the earliest of them: its channel times the voxels, plus its voxel */
    uint32_t u, v;
    bool touches;     /* whether one is on an attractive channel */
    uint32_t witness; /* set by mws_mean_linkage: the lowest touching contact that it pools */
} mws_contact;

/* The contacts between non-zero labels by the edges that start in the box. A pair may come once
 * for each thread. The caller passes `*contacts` to mws_free. */
mws_status mws_grid_contacts(const mws_grid *grid, mws_run *run, const uint32_t *labels,
                             const int64_t begin[3], const int64_t end[3], mws_contact **contacts,
                             uint64_t *count);

/* A merge's place in the order of all merges, which follows from its two clusters alone: by
 * descending `level`, then by `lead`, then by `depth`. The level is the lowest mean among the merges
 * that it builds on and itself, so it happens at just the thresholds below that. `lead` is the
 * earliest edge of the merge with that mean, and `depth` counts the merges since. */
typedef struct {
    double level; /* infinite before any merge */
    uint64_t lead, depth;
} mws_moment;

/* The mean of a merge, the voxels of the two clusters, and the witness of their contact. */
typedef struct {
    double score;
    uint64_t sizes[2];
    mws_moment moment;
    uint32_t witness;
} mws_merge;

/* `sizes` has each node's voxels and `moments` its last merge; in the end a root has those of its
 * cluster. `merges` has room for one a node. */
typedef struct {
    uint64_t *sizes;
    mws_moment *moments;
    mws_merge *merges;
    uint32_t count;
} mws_history;

/* Merges the touching pair with the highest mean and pools their contacts, until no mean is above
 * the threshold. A tie goes to the pair with the earliest edge. Two nodes that are `seeded` never
 * merge. `roots` gets the smallest node of each node's cluster. The contacts that keep a count are
 * then those between the clusters. `history` is NULL, or gets the merges in their order.
 *
 * The graph may be part of a larger one. A node is then `frozen` if some of its contacts may be
 * missing, and only merges are made that the larger graph would make too. In the end a root is
 * frozen unless its cluster is final. */
mws_status mws_mean_linkage(mws_run *run, uint32_t nodes, const uint8_t *seeded, uint8_t *frozen,
                            mws_contact *contacts, uint64_t count, double unit, double threshold,
                            uint32_t *roots, mws_history *history);

/* ---- Measuring objects ---- */

/* The labels are in C order, and so is the image, with its channels first. */
typedef struct {
    int64_t shape[3]; /* z, y, x; at most 2^31 voxels */
    const void *labels;
    int label_bytes; /* 1, 2, 4 or 8 */
    const void *image;
    mws_type type; /* of the image; not MWS_FLOAT16 */
    int channels;  /* 0 for no image */
} mws_measure_spec;

/* All three are NaN if any value is. */
typedef struct {
    double sum, least, most;
} mws_intensity;

typedef struct {
    uint64_t id;
    int64_t voxels, begin[3], end[3];
    int64_t sums[3]; /* of the voxels' z, y and x */
    mws_intensity intensities[]; /* one a channel */
} mws_object;

/* One object for each label but 0, in order of first appearance. Each is directly followed by its
 * intensities. The caller passes `*objects`, which is NULL if there are none, to mws_free. */
mws_status mws_measure(mws_run *run, const mws_measure_spec *spec, mws_object **objects,
                       uint32_t *count);

/* ---- Graphs ---- */

/* Numbers the distinct IDs from 0 in order of first appearance, and writes each ID's number to
 * `indices`. The caller passes `*distinct` to mws_free. */
mws_status mws_index_ids(mws_run *run, uint64_t count, const uint64_t *ids, uint32_t *indices,
                         uint64_t **distinct, uint32_t *distinct_count);

/* Algorithm 2 on the edges (ends[2i], ends[2i + 1]). A positive weight attracts, any other
 * repels, and none is NaN. The nodes below `seeds` never merge with each other.
 * `roots` gets, for each node, the smallest node of its cluster. `merged` is NULL, or gets for
 * each edge, in processing order, whether it joined two clusters. */
mws_status mws_graph_solve(mws_run *run, uint32_t nodes, uint32_t seeds, uint64_t edge_count,
                           const uint32_t *ends, const double *weights, uint32_t *roots,
                           uint8_t *merged);

/* The same for edges that come in processing order, some at a time. Only the clusters and their
 * exclusions are kept. `roots` must outlive the stream, and so must the run. */
typedef struct mws_stream mws_stream;

/* NULL if the run has failed. */
mws_stream *mws_stream_create(mws_run *run, uint32_t nodes, uint32_t seeds, uint32_t *roots);
mws_status mws_stream_add(mws_stream *stream, uint64_t edge_count, const uint32_t *u,
                          const uint32_t *v, const uint8_t *repels);

/* Also writes the roots, unless the run has failed. */
void mws_stream_destroy(mws_stream *stream);

/* ---- Samples ---- */

/* The inner loops of the checks. A level is an affinity from 1 to 255, and 0 where there is none. */

/* Of the pairs in which both levels exist: their number, and the sum of the squares by which their
 * differences exceed `slack`. */
void mws_level_excess(const uint8_t *some, const uint8_t *others, uint64_t count, uint8_t slack,
                      uint64_t sums[2]);

/* Adds |level - 128| of one channel's edges between labelled voxels to `sums[1]`, and to `sums[0]`
 * where the labels contradict it. */
void mws_level_contradiction(const uint8_t *levels, const uint32_t *labels, const int64_t shape[3],
                             const int64_t offset[3], uint64_t sums[2]);

/* END API */

#endif
