/* Mean linkage (as in GASP, Bailoni et al., arXiv:1906.11713) on a graph of contacts.
 *
 * A heap holds the touching pairs whose mean is above the threshold. When two clusters merge, the
 * one with the shorter list of contacts moves: each contact is pooled with the other cluster's to
 * the same neighbour, or else handed over. So a contact moves O(log n) times. A pooled contact
 * enters the heap anew, and its older entries are known by their smaller count.
 *
 * Part of a graph is linked as in ABISS (Lu et al., arXiv:2106.10795): a cluster whose turn comes
 * with a frozen one freezes too. A pooled contact never precedes the first of its parts, so whatever
 * the frozen clusters do among themselves, none can come before a pair that is taken here. They may
 * come to touch a cluster, though, so their contacts are in the heap even if they do not touch. */
#include "linkage/contacts.h"
#include "structures/forest.h"

#define NONE UINT32_MAX

typedef struct {
    int64_t sum;
    uint64_t count, first;
    uint32_t contact;
} candidate;

typedef struct {
    uint32_t head, length; /* a list of ends: 2c is contact c's u, and 2c + 1 its v */
    bool seeded, absorbed;
} cluster;

/* A slot stays when its contact moves or goes, so the contact itself has the last word. */
typedef struct {
    uint32_t tag, contact; /* a tag is odd, or 0 in an empty slot */
} slot;

typedef struct {
    mws_run *run;
    double unit, threshold;
    mws_contact *contacts; /* one with a count of 0 is gone */
    uint32_t *next;        /* each end */
    cluster *clusters;
    uint8_t *frozen;
    uint32_t count;
    slot *slots; /* open addressing, by a contact's ends */
    size_t slot_count, used;
    candidate *heap;
    size_t waiting;
} linkage;

static bool precedes(const candidate *a, const candidate *b) {
    __int128 ours = (__int128)a->sum * b->count, theirs = (__int128)b->sum * a->count;
    return ours > theirs || (ours == theirs && a->first < b->first);
}

static double mean_of(const linkage *l, const mws_contact *contact) {
    return (double)contact->sum / ((double)contact->count * l->unit);
}

static void offer(linkage *l, uint32_t c) {
    const mws_contact *contact = &l->contacts[c];
    bool u = l->frozen[contact->u], v = l->frozen[contact->v];
    if (!(u || v ? u != v : contact->touches) || !(mean_of(l, contact) > l->threshold)) return;
    candidate entry = {contact->sum, contact->count, contact->first, c};
    size_t at = l->waiting++;
    for (; at && precedes(&entry, &l->heap[(at - 1) / 2]); at = (at - 1) / 2)
        l->heap[at] = l->heap[(at - 1) / 2];
    l->heap[at] = entry;
}

static candidate take(linkage *l) {
    candidate best = l->heap[0], last = l->heap[--l->waiting];
    size_t at = 0;
    for (size_t child; (child = 2 * at + 1) < l->waiting; at = child) {
        child += child + 1 < l->waiting && precedes(&l->heap[child + 1], &l->heap[child]);
        if (!precedes(&l->heap[child], &last)) break;
        l->heap[at] = l->heap[child];
    }
    l->heap[at] = last;
    return best;
}

/* Files a contact under its ends, or pools it with the one there. Returns the one that remains. */
static uint32_t file(linkage *l, uint32_t c) {
    mws_contact *contact = &l->contacts[c];
    uint64_t pair = mws_pair(contact->u, contact->v), hash = mws_mix(pair);
    size_t at = (size_t)((unsigned __int128)hash * l->slot_count >> 64);
    slot ours = {(uint32_t)hash | 1, c};
    for (; l->slots[at].tag; at = at + 1 < l->slot_count ? at + 1 : 0) {
        mws_contact *other = &l->contacts[l->slots[at].contact];
        if (l->slots[at].tag != ours.tag || other == contact) continue;
        if (!other->count || mws_pair(other->u, other->v) != pair) continue;
        mws_pool_contact(other, contact);
        contact->count = 0;
        return l->slots[at].contact;
    }
    l->slots[at] = ours, l->used++;
    return c;
}

static void refile(linkage *l) {
    memset(l->slots, 0, l->slot_count * sizeof *l->slots);
    l->used = 0;
    for (uint32_t c = 0; c < l->count && (c % MWS_SPAN || mws_ok(l->run)); c++)
        if (l->contacts[c].count) file(l, c);
}

static void attach(linkage *l, uint32_t end, uint32_t node) {
    l->next[end] = l->clusters[node].head;
    l->clusters[node].head = end;
    l->clusters[node].length++;
}

static void absorb(linkage *l, uint32_t child, uint32_t root) {
    l->clusters[root].seeded |= l->clusters[child].seeded;
    l->clusters[child].absorbed = true;
    for (uint32_t end = l->clusters[child].head, next; end != NONE && mws_ok(l->run); end = next) {
        mws_contact *contact = &l->contacts[end / 2];
        next = l->next[end];
        if (!contact->count) continue;
        if (4 * l->used > 3 * l->slot_count) refile(l);
        *(end % 2 ? &contact->v : &contact->u) = root;
        uint32_t remaining = file(l, end / 2);
        if (remaining == end / 2)
            attach(l, end, root);
        else
            offer(l, remaining);
    }
}

static void freeze(linkage *l, uint32_t node) {
    if (l->frozen[node]) return;
    l->frozen[node] = true;
    for (uint32_t end = l->clusters[node].head; end != NONE; end = l->next[end])
        if (l->contacts[end / 2].count && !l->contacts[end / 2].touches) offer(l, end / 2);
}

static void set_up(linkage *l, uint32_t nodes, const uint8_t *seeded) {
    for (uint32_t node = 0; node < nodes; node++)
        l->clusters[node] = (cluster){NONE, 0, seeded[node] != 0, false};
    for (uint32_t c = 0; c < l->count && mws_ok(l->run); c++) {
        l->contacts[c].witness = l->contacts[c].touches ? c : NONE;
        if (l->contacts[c].u == l->contacts[c].v) l->contacts[c].count = 0;
        if (!l->contacts[c].count || file(l, c) != c) continue;
        attach(l, 2 * c, l->contacts[c].u);
        attach(l, 2 * c + 1, l->contacts[c].v);
    }
    for (uint32_t c = 0; c < l->count; c++)
        if (l->contacts[c].count) offer(l, c);
}

static bool is_later(const mws_moment *a, const mws_moment *b) {
    return a->level < b->level || (a->level == b->level && a->lead > b->lead);
}

static void record(mws_history *history, const mws_contact *contact, double score) {
    uint32_t a = contact->u, b = contact->v;
    uint64_t *sizes = history->sizes;
    mws_moment *moments = history->moments, now = {score, contact->first, 0};
    mws_moment last = moments[is_later(&moments[a], &moments[b]) ? a : b];
    if (is_later(&last, &now)) now = (mws_moment){last.level, last.lead, last.depth + 1};
    history->merges[history->count++] =
        (mws_merge){score, {sizes[a], sizes[b]}, now, contact->witness};
    sizes[a] = sizes[b] = sizes[a] + sizes[b];
    moments[a] = moments[b] = now;
}

/* So far, what is known of a cluster lies with the one node that was never absorbed. */
static void hand_to_roots(linkage *l, uint32_t nodes, const uint32_t *roots, mws_history *history) {
    for (uint32_t node = 0; node < nodes; node++) {
        if (l->clusters[node].absorbed) continue;
        l->frozen[roots[node]] = l->frozen[node];
        if (!history) continue;
        history->sizes[roots[node]] = history->sizes[node];
        history->moments[roots[node]] = history->moments[node];
    }
}

mws_status mws_mean_linkage(mws_run *run, uint32_t nodes, const uint8_t *seeded, uint8_t *frozen,
                            mws_contact *contacts, uint64_t count, double unit, double threshold,
                            uint32_t *roots, mws_history *history) {
    if (count >= NONE / 2) mws_fail(run, MWS_TOO_MANY_NODES);
    if (!mws_ok(run)) return mws_run_status(run);
    linkage l = {.run = run, .unit = unit, .threshold = threshold, .contacts = contacts};
    l.frozen = frozen, l.count = (uint32_t)count, l.slot_count = 2 * count + 8;
    l.slots = MWS_NEW(run, slot, l.slot_count);
    l.next = MWS_NEW(run, uint32_t, 2 * count);
    l.clusters = MWS_NEW(run, cluster, nodes);
    l.heap = MWS_NEW(run, candidate, 2 * count); /* each further entry follows a contact's end */
    mws_link *forest = (mws_link *)roots;
    mws_forest_reset(run, forest, nodes);
    if (mws_ok(run)) set_up(&l, nodes, seeded);
    while (l.waiting && mws_ok(run)) {
        candidate best = take(&l);
        mws_contact *contact = &contacts[best.contact];
        uint32_t a = contact->u, b = contact->v;
        if (contact->count != best.count || (l.clusters[a].seeded && l.clusters[b].seeded))
            continue;
        if (frozen[a] || frozen[b]) {
            freeze(&l, a), freeze(&l, b);
            continue;
        }
        if (history) record(history, contact, mean_of(&l, contact));
        contact->count = 0;
        mws_unite(forest, a, b, true);
        bool keep_a = l.clusters[a].length >= l.clusters[b].length;
        absorb(&l, keep_a ? b : a, keep_a ? a : b);
    }
    mws_forest_flatten(run, forest, nodes);
    if (mws_ok(run)) hand_to_roots(&l, nodes, roots, history);
    mws_free(l.heap), mws_free(l.clusters), mws_free(l.next), mws_free(l.slots);
    return mws_run_status(run);
}
