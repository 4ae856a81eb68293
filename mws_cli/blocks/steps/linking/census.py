"""Find the round in which each segment has all its contacts, and its seed.

Faces do not tell: given fragments may have parts anywhere, and so may a seed. So all blocks' IDs
are sorted together, on disk. Only the seeded ones are held in memory.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from mws_cli.blocks.ledger import PARTS, Ledger
from mws_cli.blocks.plan import Plan
from mws_cli.blocks.sorting import by_block, in_order, places
from mws_cli.blocks.steps.linking.survey import choose_regions
from mws_cli.core.ids import run_starts, seeds_of
from mws_cli.core.linkage import seed_rows

# A segment in one block's `ids`. `home` counts the rounds before the one that has all of it.
_MENTION = np.dtype([("id", "<u8"), ("place", "<u8"), ("seed", "<u8")])
_FINDING = np.dtype([("place", "<u8"), ("seed", "<u8"), ("home", "u1")])


def take_census(plan: Plan, index: int, threads: int) -> float:
    blocks, totals = len(plan.tiling), {"edges": 0, "largest_seed": 0}
    contacts, seeded = np.zeros(blocks, np.int64), [np.zeros(0, _MENTION)]
    found: dict[str, Any] = {}

    def mentions() -> Iterator[np.ndarray]:
        for block in range(blocks):
            with Ledger(plan, "contacts").read(block) as arrays:
                ids, seed = arrays["ids"], arrays["seed"]
                contacts[block] = arrays["count"] if "count" in arrays else len(arrays["contacts"])
                totals["edges"] += int(arrays["edges"])
                totals["largest_seed"] = max(totals["largest_seed"], int(arrays["largest_seed"]))
            yield np.rec.fromarrays([ids, places(block, len(ids)), seed], _MENTION).view(
                np.ndarray
            )[1:]

    def findings() -> Iterator[np.ndarray]:
        for piece in in_order(mentions(), ["id"], plan.results):
            starts = run_starts(piece["id"])
            segment = np.arange(1, len(starts) + 1).repeat(np.diff(starts, append=len(piece)))
            ids, met = np.insert(piece["id"][starts], 0, 0), piece["seed"] != 0
            piece["seed"] = seeds_of(ids, segment[met], piece["seed"][met])[segment]
            seeded.append(piece[piece["seed"] != 0])
            yield _findings(plan, piece[piece["seed"] == 0], "id")
        held = np.concatenate(seeded)
        found["seeds"] = len(np.unique(held["seed"]))
        if plan.request.merges:
            ids, first = np.unique(held["id"], return_index=True)
            found["rows"] = seed_rows(ids, held["seed"][first])
        yield _findings(plan, held[np.argsort(held["seed"])], "seed")

    for block, own in enumerate(by_block(findings(), _FINDING, blocks, plan.results)):
        Ledger(plan, f"census{PARTS}").commit(block, findings=own)
    found |= {name: np.uint64(total) for name, total in totals.items()}
    Ledger(plan, "census").commit(
        index, **found, contacts=contacts.sum(), regions=choose_regions(plan, contacts)
    )
    return 0.0


def _findings(plan: Plan, mentions: np.ndarray, key: str) -> np.ndarray:
    """For mentions in the order of a key, the round in which all with that key come together."""
    same = mentions[key][1:] == mentions[key][:-1]
    is_shared = np.zeros(len(mentions), bool)
    is_shared[1:] = same
    is_shared[:-1] |= same
    mentions = mentions[is_shared | (mentions["seed"] != 0)]
    findings = np.zeros(len(mentions), _FINDING)
    if len(mentions):
        findings["place"], findings["seed"] = mentions["place"], mentions["seed"]
        starts, blocks = run_starts(mentions[key]), (mentions["place"] >> 32).astype(np.int64)
        for tiling in plan.rounds.values():
            regions = plan.tiling.regions_of(blocks, tiling)
            is_cut = np.minimum.reduceat(regions, starts) != np.maximum.reduceat(regions, starts)
            findings["home"] += is_cut.repeat(np.diff(starts, append=len(mentions)))
    return findings
