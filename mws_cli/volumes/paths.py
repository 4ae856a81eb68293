"""What a path means: its format, and the part that continues inside a container."""

import os
import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

from mws_cli.errors import InputError
from mws_cli.text.addresses import DOCUMENTS, is_address, split_address, without_credentials
from mws_cli.text.wording import brief

Format = Literal[
    "zarr",
    "ome-zarr",
    "zip",
    "tiff",
    "png",
    "npy",
    "hdf5",
    "sections",
    "store",
    "n5",
    "precomputed",
]
PathLike = str | os.PathLike[str]

LONGEST_PATH = 4096
ZARR_MARKERS = ("zarr.json", ".zarray", ".zgroup")
DEEPEST_SCALE = 3  # How many names the key of a precomputed scale may have.
_HDF5_ENDINGS = (".h5", ".hdf5", ".hdf", ".he5")
_ENDINGS: dict[Format, tuple[str, ...]] = {
    "ome-zarr": (".ome.zarr",),
    "zarr": (".zarr",),
    "tiff": (".tif", ".tiff", ".btf"),
    "npy": (".npy",),
    "hdf5": _HDF5_ENDINGS,
}
_SIGNATURES: dict[Format, tuple[bytes, ...]] = {
    "tiff": (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    "png": (b"\x89PNG\r\n\x1a\n",),
    "npy": (b"\x93NUMPY",),
    "hdf5": (b"\x89HDF",),
    "zip": (b"PK\x03\x04",),
}


@dataclass(frozen=True)
class Location:
    """A file or folder, and the name of an array or group inside it.

    `host`, such as s3://bucket, is empty on this machine.
    """

    format: Format
    file: Path
    inner: str = ""
    host: str = field(default="", kw_only=True)

    def __str__(self) -> str:
        return f"{self.host}{self.file / self.inner}"

    @property
    def full_name(self) -> str:
        """The name that opens it from any folder."""
        return f"{self.host}{self.file.absolute() / self.inner}"

    @property
    def on_disk(self) -> Path:
        return self.file / self.inner if self.file.is_dir() else self.file

    def at(self, inner: str) -> "Location":
        return replace(self, inner=inner)


@dataclass(frozen=True)
class Output(Location):
    """Where to write. `zarr_format` is 2 or 3, or None to follow the enclosing group (else 3).

    `earlier` stands for what was there when the run began, if anyone looked. Only that is replaced.
    """

    zarr_format: int | None = None
    overwrite: bool = False
    earlier: str | None = None

    @property
    def is_ome_tiff(self) -> bool:
        return self.format == "tiff" and self.file.stem.lower().endswith(".ome")

    @property
    def is_zarr(self) -> bool:
        return self.format in ("zarr", "ome-zarr")

    @property
    def is_folder(self) -> bool:
        """Whether it is made of chunk files, which many processes can write."""
        return self.is_zarr or self.format in ("n5", "precomputed")


def format_of_name(name: str) -> Format | None:
    """The format that a file name's ending stands for, in any letter case."""
    return next((kind for kind, ends in _ENDINGS.items() if name.lower().endswith(ends)), None)


def is_zarr_node(folder: Path) -> bool:
    return any((folder / marker).is_file() for marker in ZARR_MARKERS)


def checked_path(path: PathLike) -> str:
    """A path as text, with `~` expanded; or an address without its credentials."""
    if len(text := without_credentials(os.fspath(path))) > LONGEST_PATH:
        raise InputError(f"The path {brief(text)} is longer than the limit of {LONGEST_PATH:,}.")
    if not text:
        raise InputError("A path is empty. Is a shell variable unset?")
    return os.path.expanduser(text)  # noqa: PTH111 - Path.expanduser fails on `~name.tif`


def _local(path: PathLike) -> Path:
    if re.match(r"[^/]*\w\w://", text := checked_path(path)):
        raise InputError(
            f"{text} is a URL. mws writes only local files and s3:// or gs:// buckets, and also "
            "reads http(s):// addresses. Give a path on this machine."
        )
    return Path(text)


def locate(path: PathLike) -> Location:
    """Find an existing input. Its content decides the format, not its name."""
    if is_address(text := checked_path(path)):
        host, inner = split_address(text)
        given = Path("/", inner)
        return Location("store", given.parent if given.name in DOCUMENTS else given, host=host)
    given = _local(path)
    if given.name in DOCUMENTS and given.is_file():
        given = given.parent
    if given.is_dir():
        return Location(_kind_of_folder(given), given)
    file = next(part for part in (given, *given.parents) if part.exists())
    if file.is_dir():
        raise InputError(f"{given} does not exist.{_zarr_hint(file)}")
    return Location(_sniff(file), file, "/".join(given.parts[len(file.parts) :]))


def _kind_of_folder(folder: Path) -> Format:
    if is_zarr_node(folder):
        return "zarr"
    above = folder.absolute().parents[:DEEPEST_SCALE]
    marks = (folder / "attributes.json", *(place / "info" for place in (folder, *above)))
    if any(part.lower().endswith(".n5") for part in os.path.abspath(folder).split("/")):  # noqa: PTH100
        return "store"
    return "sections" if tiffs_in(folder) else "store" if any(map(Path.is_file, marks)) else "zarr"


def tiffs_in(folder: Path) -> list[Path]:
    return [f for f in folder.iterdir() if format_of_name(f.name) == "tiff" and f.name[0] != "."]


def _zarr_hint(folder: Path) -> str:
    if not is_zarr_node(folder):
        return " Check the path."
    names = sorted(child.name for child in folder.iterdir() if is_zarr_node(child))
    return f" {folder} holds: {', '.join(names[:20]) or 'no further arrays'}."


def _sniff(file: Path) -> Format:
    if not file.is_file():
        raise InputError(f"{file} is not a regular file. Save the volume to a file first.")
    with file.open("rb") as stream:
        start = stream.read(8)
    for kind, signatures in _SIGNATURES.items():
        if start.startswith(signatures):
            return kind
    if format_of_name(file.name) == "hdf5" and start:  # Its signature may follow a user block.
        return "hdf5"
    what = "is not a TIFF, PNG, Zarr, .npy or HDF5 file" if start else "is empty"
    raise InputError(f"{file} {what}. Save the volume in one of: TIFF, Zarr, .npy, HDF5.")


def parse_output(path: PathLike, zarr_format: int | None = None, overwrite: bool = False) -> Output:
    """Work out an output's format from its name. Unlike `check_output`, this vets nothing."""
    if is_address(text := checked_path(path)) and not text.startswith("http"):
        return replace(_in_bucket(text), zarr_format=zarr_format, overwrite=overwrite)
    given = _local(path)
    for file in reversed((given, *given.parents)):
        if format_of_name(file.name) == "hdf5" and not file.is_dir():
            inner = "/".join(given.parts[len(file.parts) :])
            if not inner:
                raise InputError(f"Name the dataset inside the HDF5 file, as in {file}/labels")
            return Output("hdf5", file, inner, zarr_format, overwrite)
    kind = format_of_name(given.name)
    if kind is None and (is_zarr_node(given) or any(map(is_zarr_container, given.parents))):
        kind = "zarr"
    kind = kind or _store_format(given)
    if kind is None or given.name == "..":
        raise InputError(
            f"Cannot tell the format of the output {given}. End its name with .tif, .zarr, "
            ".ome.zarr, .precomputed, .n5/NAME, .npy or .h5/NAME"
        )
    return Output(kind, given, "", zarr_format, overwrite)


def _in_bucket(address: str) -> Output:
    host, inner = split_address(address)
    given = Path("/", inner.lstrip("/"))
    in_group = any(name.lower().endswith(".zarr") for name in given.parts[:-1])
    kind = format_of_name(given.name) or ("zarr" if in_group else _store_format(given))
    if not kind or not (output := Output(kind, given, host=host)).is_folder or ".." in given.parts:
        raise InputError(
            f"Cannot write {address}: a bucket takes Zarr, N5 and precomputed. End the name with "
            ".zarr, .ome.zarr, .precomputed or .n5/NAME, and use no .. in it."
        )
    return output


def absolute_output(path: str) -> str:
    """The name that stands for an output in any folder."""
    return str(parse_output(path) if is_address(path) else Path(path).expanduser().absolute())


def _store_format(given: Path) -> Format | None:
    if given.name.lower().endswith(".precomputed"):
        return "precomputed"
    if is_n5_root(given):
        raise InputError(f"Name the dataset inside the N5 container, as in {given.name}/labels")
    return "n5" if any(map(is_n5_root, given.parents)) else None


def is_n5_root(folder: Path) -> bool:
    return folder.name.lower().endswith(".n5")


def is_zarr_container(folder: Path) -> bool:
    """Whether a folder is part of a Zarr hierarchy, or is named like the root of one."""
    return folder.name.lower().endswith(".zarr") or is_zarr_node(folder)
