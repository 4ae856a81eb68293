"""Replace only what was there when a run began, never what another run wrote since."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from mws_cli.errors import RunError
from mws_cli.volumes.fingerprints import fingerprint
from mws_cli.volumes.saving.staging import staged, writing
from mws_cli.volumes.saving.turns import recover, turn


def state_of_file(path: Path) -> str:
    """Text that changes when a file or folder does, and is empty if there is none."""
    try:
        return fingerprint([path]).digest
    except FileNotFoundError:
        return ""


def overtaken(name: object) -> RunError:
    return RunError(
        f"Something else wrote {name} while this run was under way, and it was left as it is. Give "
        "each run an output of its own, or run this one again."
    )


class FileOutput:
    """A single file, such as a table or a model, that must not be taken from another run."""

    def __init__(self, path: Path) -> None:
        recover(path)
        self.path, self._earlier = path, state_of_file(path)

    @contextmanager
    def opened(self) -> Iterator[BinaryIO]:
        """What is written to the stream appears whole, in place of what was there at first."""
        with writing(self.path), staged(self.path) as built:
            with built.open("wb") as stream:
                yield stream
            with turn(self.path) as mine:
                if state_of_file(self.path) not in ("", self._earlier):
                    raise overtaken(self.path)
                mine.publish(built)
