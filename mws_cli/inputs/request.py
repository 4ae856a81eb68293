"""What a user asked for, as plain values. No NumPy here."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import TYPE_CHECKING, Any

from mws_cli.options.declarations import Options, as_flags

if TYPE_CHECKING:
    from mws_cli.volumes.fingerprints import Fingerprint

INPUTS = ("affinities", "mask", "seeds", "fragments", "classes")


@dataclass(frozen=True)
class Request:
    """One segmentation. Pickles, and survives JSON through `to_json` and `from_json`.

    `threads` is None for the CPUs granted. `record` holds more JSON values for the output's
    `mws` metadata. With `fragments`, mean linkage starts from those and not from the Mutex
    Watershed. `given` names the options that the user set, perhaps to their defaults, and
    `chosen` those that were taken from the data. Of the given ones, `stored` came from `--params`.
    """

    affinities: str = ""
    output: str = ""
    options: Options = field(default_factory=Options)
    mask: str | None = None
    seeds: str | None = None
    fragments: str | None = None
    classes: str | None = None
    class_output: str | None = None
    fragments_output: str | None = None
    merges: str | None = None
    overwrite: bool = False
    zarr_format: int | None = None
    levels: int | None = None
    shard_shape: str | None = None
    threads: int | None = None
    ignore_memory: bool = False
    scratch: str | None = None
    strict: bool = False
    preview: str | None = None
    record: Mapping[str, Any] = field(default_factory=dict)
    given: Sequence[str] = ()
    chosen: Sequence[str] = ()
    stored: Sequence[str] = ()
    notes: Sequence[str] = ()

    def leaves_open(self, name: str) -> bool:
        """Whether an option is neither given nor already chosen."""
        return name not in self.given and name not in self.options.changed()

    def choosing(self, choice: Mapping[str, Any]) -> "Request":
        options = replace(self.options, **choice)
        return replace(self, options=options, chosen=tuple(dict.fromkeys([*self.chosen, *choice])))

    def chosen_flags(self) -> list[str]:
        """What was taken from the data, as it would be typed."""
        changed = self.options.changed()
        return as_flags({name: changed[name] for name in changed if name in self.chosen})

    @property
    def decided(self) -> list[str]:
        """The options that carry over to other inputs. A range that the data showed does not."""
        return sorted({*self.given, *(name for name in self.chosen if name != "map_range")})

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
        lists = {name: tuple(value) for name, value in values.items() if isinstance(value, list)}
        return cls(**{**values, **lists, "options": Options(**values["options"])})


def work_key(request: Request, files: "Fingerprint") -> str:
    """A digest of all that decides the result of a request, as `Inputs.frozen` gives it.

    Options at their default are left out, so that adding an option changes no stored key.
    """
    from mws_cli.volumes.fingerprints import digest

    paths: list[object] = [request.affinities, request.mask, request.seeds]
    paths += [request.fragments, request.classes] if request.fragments or request.classes else []
    paths += [request.levels] if request.levels else []
    paths += [request.shard_shape] if request.shard_shape else []
    return digest([paths, request.options.changed(), request.zarr_format, files.digest])
