"""What a user asked for, as plain values. No NumPy here."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

from mws_cli.options.declarations import Options

if TYPE_CHECKING:
    from mws_cli.volumes.fingerprints import Fingerprint

INPUTS = ("affinities", "mask", "seeds", "fragments", "classes")


@dataclass(frozen=True)
class Request:
    """One segmentation. Pickles, and survives JSON through `to_json` and `from_json`.

    `threads` is None for the CPUs granted. `record` holds more JSON values for the output's
    `mws` metadata. With `fragments`, mean linkage starts from those and not from the Mutex
    Watershed.
    """

    affinities: str = ""
    output: str = ""
    options: Options = field(default_factory=Options)
    mask: str | None = None
    seeds: str | None = None
    fragments: str | None = None
    classes: str | None = None
    class_output: str | None = None
    overwrite: bool = False
    zarr_format: int | None = None
    levels: int | None = None
    threads: int | None = None
    ignore_memory: bool = False
    scratch: str | None = None
    strict: bool = False
    preview: str | None = None
    record: Mapping[str, Any] = field(default_factory=dict)

    @property
    def input_paths(self) -> list[str]:
        return [path for name in INPUTS if (path := getattr(self, name))]

    @property
    def is_sealed(self) -> bool:
        """A batch replaces its own outputs unasked, so it must be able to tell an edited one."""
        return "batch" in self.record

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_json(cls, values: Mapping[str, Any]) -> "Request":
        return cls(**{**values, "options": Options(**values["options"])})


def work_key(request: Request, files: "Fingerprint") -> str:
    """A digest of all that decides the result of a request, as `Inputs.frozen` gives it.

    Options at their default are left out, so that adding an option changes no stored key.
    """
    from mws_cli.volumes.fingerprints import digest

    paths: list[object] = [request.affinities, request.mask, request.seeds]
    paths += [request.fragments, request.classes] if request.fragments or request.classes else []
    paths += [request.levels] if request.levels else []
    return digest([paths, request.options.changed(), request.zarr_format, files.digest])
