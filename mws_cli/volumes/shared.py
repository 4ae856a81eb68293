"""A Zarr or OME-Zarr output that many processes fill."""

import shutil
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from mws_cli.errors import InputError, RunError
from mws_cli.volumes.layout import Layout
from mws_cli.volumes.output import exists, require_overwrite
from mws_cli.volumes.paths import Output
from mws_cli.volumes.staging import publish, short_hash, staged, writing
from mws_cli.volumes.zarr_tree import Tree

if TYPE_CHECKING:
    from mws_cli.volumes.zarr_write import ZarrWriter


def _record(folder: Path) -> dict[str, Any]:
    tree = Tree(folder)
    return tree.attributes("0" if tree.multiscale() else "").get("mws", {})


class SharedArray:
    """The output of the job whose fingerprint is `job`. Every process makes its own instance.

    One process calls `create`, any number call `write`, and then any calls `finish`. Until then
    the array is marked as unfinished, and `open_volume` refuses it. If it is to replace an
    earlier result, it grows in a hidden folder, and that result stays intact until `finish`.
    """

    def __init__(self, output: Output, job: str) -> None:
        if not output.is_zarr:
            raise InputError(
                f"Blocks are written to Zarr or OME-Zarr, and {output} is neither. "
                "End the output's name with .zarr or .ome.zarr"
            )
        self._output, self._job = output, job
        target = output.file.resolve()
        self._hidden = target.with_name(f".mws-unfinished-{short_hash(target.name)}") / "new"

    def _folder(self) -> Path | None:
        places = (self._hidden, self._output.file)
        return next((place for place in places if _record(place).get("job") == self._job), None)

    def state(self) -> Literal["missing", "unfinished", "finished"]:
        """This job's progress. Another job's array counts as missing."""
        folder = self._folder()
        if folder is None:
            return "missing"
        unfinished = folder == self._hidden or _record(folder).get("unfinished")
        return "unfinished" if unfinished else "finished"

    def create(self, layout: Layout) -> None:
        """Make the empty array with `layout.chunks`, unless this job has one already."""
        from mws_cli.volumes.zarr_write import ZarrWriter, link_into_groups

        if self._folder():
            return
        layout = replace(layout, record={**layout.record, "job": self._job})
        with writing(self._output), staged(self._output.file) as built:
            ZarrWriter.create(built, self._output, layout)
            if self._folder():
                return
            if taken := exists(self._output):
                require_overwrite(self._output)
            keep = taken and not _record(self._output.file).get("unfinished")
            publish(built, self._hidden if keep else self._output.file)
            link_into_groups(self._output)

    def _writer(self) -> "ZarrWriter":
        from mws_cli.volumes.zarr_write import ZarrWriter

        folder = self._folder()
        if folder is None:
            raise RunError(
                f"{self._output} was deleted, or replaced by another job. Plan this job again."
            )
        return ZarrWriter(folder, self._output)

    def write(self, corner: Sequence[int], block: np.ndarray) -> None:
        """Store a block of whole chunks. Doing so twice, even at once, is harmless."""
        with writing(self._output):
            self._writer().write(corner, block)

    def finish(self, record: dict[str, Any] | None = None) -> None:
        """Mark the array as complete, adding to its record. Harmless if that is done already."""
        from mws_cli.volumes.zarr_write import link_into_groups

        with writing(self._output):
            try:
                if self.state() != "finished":
                    self._writer().finish(record)
                if self._folder() == self._hidden:
                    self._move_into_place()
            except FileNotFoundError:
                if self.state() != "finished":  # Otherwise a twin of this process was faster.
                    raise
            if not _record(self._hidden) and not self._hidden.with_name("old").exists():
                shutil.rmtree(self._hidden.parent, ignore_errors=True)
            link_into_groups(self._output)

    def _move_into_place(self) -> None:
        """Two plain renames, not a swap: a twin doing the same must not swap them back."""
        target, old = self._output.file.resolve(), self._hidden.with_name("old")
        if _record(target).get("job") != self._job:
            with suppress(OSError):  # It fails if a twin, or a killed run, has moved it there.
                target.rename(old)
        self._hidden.rename(target)
        shutil.rmtree(self._hidden.parent, ignore_errors=True)
