"""The table of `--merges`: rows of u,v,score in the order of merging."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from mws_cli.inputs.arrays import Inputs
from mws_cli.tables.files import SEPARATORS
from mws_cli.volumes.saving.staging import publish, staged, writing

_COLUMNS = ["u", "v", "score"]
_ROWS_AT_ONCE = 2**16


def write_merges(path: str, pieces: Iterable[np.ndarray]) -> None:
    """Write ROW records, whole or not at all. Python prints floats that read back exactly."""
    target = Path(path).expanduser()
    row = SEPARATORS[target.suffix.lower()].join(["{}"] * len(_COLUMNS)) + "\n"
    with writing(target), staged(target) as built:
        with built.open("w", newline="") as stream:
            stream.write(row.format(*_COLUMNS))
            for piece in pieces:
                for start in range(0, len(piece), _ROWS_AT_ONCE):
                    rows = piece[start : start + _ROWS_AT_ONCE]
                    stream.writelines(map(row.format, *(rows[key].tolist() for key in _COLUMNS)))
        publish(built, target)


def table_notes(inputs: Inputs) -> list[str]:
    """What a run does beside its merges, and so `mws relabel` cannot repeat from the table."""
    if not (request := inputs.request).merges:
        return []
    notes = ["The table of merges does not hold the seeds' IDs."] * bool(request.seeds)
    is_cropped = inputs.shape != inputs.resolved.arrangement.spatial_shape
    if request.fragments and (request.mask or is_cropped):
        notes.append("The table of merges is for the fragments within the --mask and the --roi.")
    return notes
