/* Separable filters on 16-bit volumes. They use integers alone, so every CPU gives the same. */
#ifndef MWS_FILTERS_H
#define MWS_FILTERS_H

#include "runtime/parallel.h"

#define MWS_STEP 512 /* A distance of one voxel. */

/* A filter reads `values`, and leaves its result there. It may swap the two arrays. */
typedef struct {
    int16_t *values, *spare;
} mws_field;

/* From +1 on one side and -1 on the other, to the Euclidean distance to the other side, with that
 * sign. It ends at MWS_FARTHEST voxels. */
void mws_signed_distance(mws_run *run, const mws_lattice *lattice, mws_field *field);

/* Smooths with the triweight kernel, a bell that ends at three times its standard deviation. */
void mws_smooth(mws_run *run, const mws_lattice *lattice, double sigma, mws_field *field);

#endif
