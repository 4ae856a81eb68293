"""Tables in files: NumPy's formats, or text, told apart by their content when read."""

import io
import sys
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from mws_cli.errors import InputError
from mws_cli.scheduling.memory import granted_memory
from mws_cli.tables.delimited import Table, parse_table
from mws_cli.text.limited import read_limited
from mws_cli.text.wording import brief
from mws_cli.volumes.saving.claims import FileOutput

SEPARATORS = {".csv": ",", ".txt": ",", ".tsv": "\t"}
LONGEST_LINE = 100_000
_FIELDS_AT_ONCE = 2**17

Arrays = np.ndarray | Mapping[str, np.ndarray]


@contextmanager
def opened_table(path: str) -> Iterator[tuple[str, bytes | Arrays]]:
    """A table's name for messages, and its text or NumPy's arrays. `-` is standard input."""
    name = "standard input" if path == "-" else path
    try:
        data = read_limited(path, granted_memory() // 2, "a table", LONGEST_LINE, unzip=True)
        is_text = not data.startswith((b"PK\x03\x04", b"\x93NUMPY"))
        yield name, data if is_text else np.load(io.BytesIO(data))
    except InputError:
        raise
    except (OSError, EOFError, ValueError, zlib.error, zipfile.BadZipFile) as error:
        raise InputError(f"{name} is damaged or holds no plain arrays ({brief(error)}).") from error


def read_table(path: str, weighted: bool = True) -> Table:
    """Read edges, or pairs of nodes."""
    with opened_table(path) as (name, data):
        if not isinstance(data, bytes):
            return _from_arrays(data, name, weighted)
    if (not data or data.isspace()) and weighted:
        raise InputError(f"{name} is empty. Give a table with the columns u,v,weight.")
    return parse_table(data, name, weighted)


def _from_arrays(arrays: Arrays, name: str, weighted: bool) -> Table:
    if isinstance(arrays, np.ndarray):
        if arrays.ndim != 2 or arrays.shape[1] != 2 + weighted:
            raise InputError(f"{name} has the shape {arrays.shape}. Give (N, {2 + weighted}).")
        return arrays[:, :2], arrays[:, 2:].reshape(-1)
    ends = next((arrays[key] for key in ("edges", "pairs") if key in arrays), None)
    if ends is None and "u" in arrays and "v" in arrays:
        ends = side_by_side(arrays["u"], arrays["v"], name)
    weights = next((arrays[key] for key in ("weights", "weight") if key in arrays), None)
    if ends is None or (weighted and weights is None):
        raise InputError(
            f"{name} holds {', '.join(list(arrays)[:8])}. Save CSV, or an .npz with 'edges' of "
            f"shape (N, 2), or 'u' and 'v'{', and with ' + repr('weights') if weighted else ''}."
        )
    return ends, np.empty(0) if weights is None else weights


def side_by_side(u: np.ndarray, v: np.ndarray, name: str) -> np.ndarray:
    if u.shape != v.shape or u.ndim != 1:
        raise InputError(f"In {name}, u is {u.shape} and v is {v.shape}. Give two equal lists.")
    return np.stack([u, v], axis=1, dtype=None if u.dtype == v.dtype else object)


def check_table_name(path: str) -> None:
    if path != "-" and Path(path).suffix.lower() not in (*SEPARATORS, ".npz"):
        raise InputError(
            f"Cannot tell the format of {path}. End its name with .csv, .tsv or .npz, or give - "
            "for standard output."
        )


def write_table(output: FileOutput | None, columns: Mapping[str, np.ndarray]) -> None:
    """Write named columns, whole or not at all. None is standard output."""
    if output is None:
        sys.stdout.writelines(_text(columns, ","))
        return
    with output.opened() as stream:
        if separator := SEPARATORS.get(output.path.suffix.lower()):
            stream.writelines(map(str.encode, _text(columns, separator)))
        else:
            np.savez(stream, **columns)  # type: ignore[arg-type]


def holds_table(path: Path, columns: Mapping[str, np.ndarray]) -> bool:
    """Whether a file is exactly the text that `write_table` would write."""
    if not path.is_file():
        return False
    with path.open("rb") as stream:
        parts = map(str.encode, _text(columns, SEPARATORS[path.suffix.lower()]))
        return all(stream.read(len(part)) == part for part in parts) and not stream.read(1)


def _text(columns: Mapping[str, np.ndarray], separator: str) -> Iterator[str]:
    yield separator.join(columns) + "\n"
    row = separator.join(["{}"] * len(columns)) + "\n"
    step = max(1, _FIELDS_AT_ONCE // len(columns))
    for start in range(0, len(next(iter(columns.values()))), step):
        pieces = (column[start : start + step].tolist() for column in columns.values())
        yield "".join(map(row.format, *pieces))
