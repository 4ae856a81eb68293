/* The size, box, coordinate sums and intensities of each label in a box.
 *
 * A row is taken run by run: a run is a stretch of one label, whose end is found eight bytes at a
 * time. So the hash table is asked once a run, and the image is never read under the background. */
#include <math.h>

#include "structures/index.h"

typedef struct {
    mws_run *run;
    const mws_measure_spec *spec;
    mws_index index;
    char *objects;
    size_t object_bytes, capacity;
} tally;

/* Where the run that starts at byte `at` ends: at the first label that differs from the one before
 * it. The bytes are little-endian, as everywhere that mws runs. */
static inline size_t run_end(const uint8_t *row, size_t at, size_t bytes, size_t width) {
    for (uint64_t before, here; at + width + 8 <= bytes; at += 8) {
        memcpy(&before, row + at, 8), memcpy(&here, row + at + width, 8);
        if (before != here) return (at + width + __builtin_ctzll(before ^ here) / 8) & -width;
    }
    while (at + width < bytes && row[at] == row[at + width]) at++;
    return (at + width) & -width;
}

/* The ID's object, or NULL if the run has failed. */
static inline mws_object *object_of(tally *t, uint64_t id) {
    uint32_t number = mws_index_of(&t->index, t->run, id);
    if (number == MWS_NO_INDEX) return NULL;
    if (number >= t->capacity) {
        char *larger = mws_alloc(t->run, t->index.capacity, t->object_bytes);
        if (!larger) return NULL;
        if (t->objects) memcpy(larger, t->objects, t->capacity * t->object_bytes);
        mws_free(t->objects);
        t->objects = larger, t->capacity = t->index.capacity;
    }
    mws_object *object = (mws_object *)(t->objects + number * t->object_bytes);
    if (!object->voxels) {
        *object = (mws_object){.id = id, .begin = {INT64_MAX, INT64_MAX, INT64_MAX}};
        for (int c = 0; c < t->spec->channels; c++)
            object->intensities[c] = (mws_intensity){0, INFINITY, -INFINITY};
    }
    return object;
}

static inline void add_place(mws_object *object, const int64_t first[3], int64_t length) {
    object->voxels += length;
    for (int axis = 0; axis < 3; axis++) {
        int64_t last = first[axis] + (axis == 2 ? length - 1 : 0);
        object->begin[axis] = MWS_MIN(object->begin[axis], first[axis]);
        object->end[axis] = MWS_MAX(object->end[axis], last + 1);
        object->sums[axis] += (first[axis] + last) * length / 2;
    }
}

#define SUMMARY(name, type, total)                                              \
    static inline mws_intensity name(const type *values, int64_t count) {       \
        type least = *values, most = *values;                                   \
        total sum = 0;                                                          \
        for (int64_t i = 0; i < count; i++) {                                   \
            sum += values[i];                                                   \
            least = MWS_MIN(values[i], least), most = MWS_MAX(values[i], most); \
        }                                                                       \
        for (int64_t i = 0; isnan((double)sum) && i < count; i++)               \
            if (isnan((float)values[i])) return (mws_intensity){NAN, NAN, NAN}; \
        return (mws_intensity){(double)sum, least, most};                       \
    }
SUMMARY(of_uint8, uint8_t, int64_t)
SUMMARY(of_uint16, uint16_t, int64_t)
SUMMARY(of_float32, float, double)
SUMMARY(of_float64, double, double)

static inline void add_values(mws_intensity *to, const mws_measure_spec *spec, size_t at,
                              int64_t count) {
    const void *image = spec->image;
    mws_intensity run = spec->type == MWS_UINT8     ? of_uint8((const uint8_t *)image + at, count)
                        : spec->type == MWS_UINT16  ? of_uint16((const uint16_t *)image + at, count)
                        : spec->type == MWS_FLOAT32 ? of_float32((const float *)image + at, count)
                                                    : of_float64((const double *)image + at, count);
    to->sum += run.sum;
    to->least = isnan(run.least) ? NAN : MWS_MIN(run.least, to->least); /* and a NaN stays */
    to->most = isnan(run.most) ? NAN : MWS_MAX(run.most, to->most);
}

MWS_INLINE void add_row(tally *t, int64_t z, int64_t y, size_t width) {
    const int64_t *shape = t->spec->shape;
    size_t start = (z * shape[1] + y) * shape[2], voxels = shape[0] * shape[1] * shape[2];
    const uint8_t *row = (const uint8_t *)t->spec->labels + start * width;
    for (size_t at = 0, end, bytes = shape[2] * width; at < bytes; at = end) {
        uint64_t id = 0;
        memcpy(&id, row + at, width);
        end = run_end(row, at, bytes, width);
        if (!id) continue;
        mws_object *object = object_of(t, id);
        if (!object) return;
        int64_t x = at / width, length = (end - at) / width;
        add_place(object, (int64_t[3]){z, y, x}, length);
        for (int c = 0; c < t->spec->channels; c++)
            add_values(&object->intensities[c], t->spec, c * voxels + start + x, length);
    }
}

mws_status mws_measure(mws_run *run, const mws_measure_spec *spec, mws_object **objects,
                       uint32_t *count) {
    size_t bytes = sizeof(mws_object) + spec->channels * sizeof(mws_intensity);
    tally t = {.run = run, .spec = spec, .object_bytes = bytes};
    for (int64_t z = 0; z < spec->shape[0]; z++)
        for (int64_t y = 0; y < spec->shape[1] && mws_ok(run); y++)
            switch (spec->label_bytes) { /* so that each width is compiled as a constant */
                case 1: add_row(&t, z, y, 1); break;
                case 2: add_row(&t, z, y, 2); break;
                case 4: add_row(&t, z, y, 4); break;
                default: add_row(&t, z, y, 8);
            }
    mws_free(t.index.slots);
    if (!mws_ok(run)) mws_free(t.objects), t.objects = NULL;
    *objects = (mws_object *)t.objects, *count = (uint32_t)t.index.count;
    return mws_run_status(run);
}
