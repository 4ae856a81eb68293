/* Allocation that fails the run. */
#ifndef MWS_MEMORY_H
#define MWS_MEMORY_H

#include "runtime/run.h"

/* Zeroed memory for mws_free; or NULL, and the run has failed. So a caller may allocate several
 * arrays and then ask mws_ok once. */
void *mws_alloc(mws_run *run, size_t count, size_t size);
#define MWS_NEW(run, type, count) ((type *)mws_alloc(run, count, sizeof(type)))

/* The same, with any content. */
void *mws_alloc_unset(mws_run *run, size_t count, size_t size);
#define MWS_UNSET(run, type, count) ((type *)mws_alloc_unset(run, count, sizeof(type)))

/* While this is on, large arrays are used again when freed, which spares the system clearing their
 * pages. Whatever is allocated meanwhile must be freed before it is turned off. */
void mws_recycle(mws_run *run, bool on);

#endif
