"""A Zarr, N5 or precomputed output on a disk that many processes fill.

Any call here may be killed and repeated, or made by two processes at once.
"""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mws_cli.errors import InputError, MwsError
from mws_cli.volumes.base import Volume
from mws_cli.volumes.formats.folders.records import find_record
from mws_cli.volumes.formats.zarr.tree import Tree
from mws_cli.volumes.layout import Layout
from mws_cli.volumes.opening import find_arrays, open_location
from mws_cli.volumes.paths import Output
from mws_cli.volumes.saving.job_array import JobArray
from mws_cli.volumes.saving.one_process import complete
from mws_cli.volumes.saving.staging import hidden_place, short_hash, staged, writing
from mws_cli.volumes.saving.turns import turn
from mws_cli.volumes.saving.vetting import check_output, check_unchanged, exists, require_overwrite
from mws_cli.volumes.saving.writers import folder_writer

if TYPE_CHECKING:
    from mws_cli.volumes.formats.folders.writer import FolderWriter


def shared_array(output: Output, job: str) -> JobArray:
    if not output.is_folder:
        raise InputError(
            f"Blocks are written to Zarr, N5 or precomputed, and {output} is none of them. "
            "End the output's name with .zarr, .ome.zarr, .n5/NAME or .precomputed"
        )
    if output.host:
        from mws_cli.volumes.saving.in_buckets import BucketArray

        return BucketArray(output, job)
    return SharedArray(output, job)


class SharedArray(JobArray):
    """On a disk. If it is to replace an earlier result, it grows in a hidden folder, and that
    result stays intact until `finish`."""

    def __init__(self, output: Output, job: str) -> None:
        super().__init__(output, job)
        self._target = output.file.resolve()
        self._prefix = f".mws-unfinished-{short_hash(self._target)}-"
        self._hidden = hidden_place(self._target) / f"{self._prefix}{job}" / "new"

    def _record(self, folder: Path) -> dict[str, Any]:
        try:
            return find_record(Tree(folder), self._output)[1]
        except InputError as error:
            if isinstance(error.__cause__, FileNotFoundError):  # Another process is moving it.
                return {}
            raise

    def _find(self) -> tuple[Path | None, dict[str, Any]]:
        # The target comes twice, as the array may move there between the first two looks.
        for folder in (self._target, self._hidden, self._target):
            if (record := self._record(folder)).get("job") == self._job:
                return folder, record
        return None, {}

    def record(self) -> dict[str, Any]:
        return self._find()[1]

    def is_finished(self) -> bool:
        folder, record = self._find()
        return folder == self._target and not record.get("unfinished")

    def create(self, layout: Layout) -> None:
        if self.record():
            return
        layout = self._marked(layout)
        with writing(self._output), staged(self._target) as built:
            folder_writer(self._output).create(Tree(built), self._output, layout)
            try:
                self._claim_place(built)
            except (OSError, MwsError):
                if not self.record():  # Otherwise a twin of this process was faster.
                    raise

    def _claim_place(self, built: Path) -> None:
        from mws_cli.volumes.saving.groups import make_groups

        if self.record():
            return
        check_output(self._output.file, self._output.overwrite)
        with turn(self._target) as mine:
            if self.record():
                return
            if exists(self._output):
                require_overwrite(self._output)
                self._hidden.parent.mkdir(parents=True, exist_ok=True)
                built.rename(self._hidden)
            else:
                mine.publish(built)
                make_groups(self._output)

    def _folder(self) -> Path:
        folder = self._find()[0]
        if folder is None:
            raise self._gone()
        return folder

    @contextmanager
    def _pinned(self, attempt: str | None = None) -> Iterator[Path]:
        """A path that follows the array, where the system has one. Writing by name would make a
        deleted array anew without its chunks, or change the one that took its place."""
        handle = os.open(folder := self._folder(), os.O_RDONLY)
        try:
            pinned = Path(f"/proc/self/fd/{handle}")
            record = self._record(folder := pinned if pinned.is_dir() else folder)
            if record.get("job") != self._job or attempt not in (None, record.get("attempt")):
                raise self._gone()
            yield folder
        finally:
            os.close(handle)

    @contextmanager
    def writer(self, attempt: str | None = None) -> Iterator["FolderWriter"]:
        with writing(self._output), self._pinned(attempt) as folder:
            yield folder_writer(self._output)(Tree(folder), self._output)

    @contextmanager
    def opened(self) -> Iterator[Volume]:
        with open_location(find_arrays(self._folder())[0]) as volume:
            yield volume

    def discard(self) -> None:
        """Delete the unfinished array. An earlier result stays."""
        folder, record = self._find()
        if folder and record.get("unfinished"):
            with writing(self._output), staged(self._target) as bin_:
                folder.rename(bin_)
            self._sweep()

    def finish(
        self, record: dict[str, Any] | None = None, attempt: str | None = None, filled: int = 0
    ) -> None:
        with writing(self._output):
            try:
                if not self.is_finished():
                    with self._pinned(attempt) as folder:
                        folder_writer(self._output)(Tree(folder), self._output).finish(
                            record, filled
                        )
                if self._folder() == self._hidden:
                    self._move_into_place()
            except (OSError, ValueError):
                if not self.is_finished():
                    raise
            complete(self._output)
            self._sweep()

    def _move_into_place(self) -> None:
        """The array does not pass through the turn's desk, where its twins would not find it."""
        with turn(self._target) as mine:
            if not self.is_finished():
                if (record := self._record(self._hidden)).get("unfinished") or not record:
                    raise self._gone()
                check_unchanged(self._output, record)
                mine.replace_folder(self._hidden)

    def _sweep(self) -> None:
        """Delete other jobs' attempts, and chunks that a kill cut short."""
        for folder in self._hidden.parent.parent.glob(f"{self._prefix}*"):
            with suppress(OSError):  # Out of a late twin's reach first.
                gone = folder.rename(folder.with_name(self._prefix + secrets.token_hex(4)))
                shutil.rmtree(gone, ignore_errors=True)
        with suppress(OSError):
            for file in self._target.rglob("*.partial"):
                file.unlink(missing_ok=True)
