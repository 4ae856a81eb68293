/* What the two parts of mean linkage share. */
#ifndef MWS_CONTACTS_H
#define MWS_CONTACTS_H

#include "structures/index.h"

static inline void mws_pool_contact(mws_contact *into, const mws_contact *other) {
    into->sum += other->sum;
    into->count += other->count;
    into->first = MWS_MIN(into->first, other->first);
    into->touches |= other->touches;
    into->witness = MWS_MIN(into->witness, other->witness);
}

#endif
