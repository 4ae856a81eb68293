"""Warnings: signs that a result is not what the user wants. They never change the labels."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from mws_cli.errors import InputError
from mws_cli.progress import Tell, tell_nobody
from mws_cli.text.wording import counted

Code = Literal[
    "offsets",
    "values",
    "segments",
    "threshold",
    "mask",
    "seeds",
    "fragments",
    "classes",
    "truth",
    "params",
    "chunks",
    "geometry",
    "blocks",
]


@dataclass(frozen=True)
class Concern:
    """A warning. `changes` holds the options that its message proposes, if any."""

    code: Code
    message: str
    changes: Mapping[str, Any] = field(default_factory=dict)

    def to_json(self) -> dict[str, str]:
        return {"code": self.code, "message": self.message}


class StrictError(InputError):
    """`--strict` met a warning."""

    def __init__(self, message: str, warnings: Sequence[Mapping[str, str]] = ()) -> None:
        super().__init__(message)
        self.warnings = list(warnings)


@dataclass
class Concerns:
    """A run's warnings. Each is told once, as soon as it is known; with `strict`, as an error."""

    strict: bool = False
    tell: Tell = tell_nobody
    found: list[Concern] = field(default_factory=list)

    def add(self, concerns: Iterable[Concern]) -> None:
        for concern in concerns:
            if concern.message not in (known.message for known in self.found):
                self.found.append(concern)
                if not self.strict:
                    self.tell(concern.message)
        if self.strict and self.found:
            lines = "".join(f"\nWarning: {concern.message}" for concern in self.found)
            count = counted(len(self.found), "warning")
            raise StrictError(f"--strict stops the run at {count}:{lines}", self.to_json())

    def add_stored(self, stored: Iterable[Mapping[str, Any]]) -> None:
        """Take up what `to_json` gave in an earlier process."""
        self.add(Concern(entry["code"], entry["message"]) for entry in stored)

    def to_json(self) -> list[dict[str, str]]:
        return [concern.to_json() for concern in self.found]
