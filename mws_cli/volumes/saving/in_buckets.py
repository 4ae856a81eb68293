"""An output in a bucket, where nothing can be renamed. It is written in its place.

The *marker* is the metadata file with the `mws` record. A job owns the output from the conditional
write that puts its name there, and that write also marks an earlier result as unfinished.
"""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from typing import Any

from mws_cli.errors import MwsError
from mws_cli.volumes.base import Volume
from mws_cli.volumes.choices import check_same_form
from mws_cli.volumes.formats.folders.records import encoded, folder_record, with_record
from mws_cli.volumes.formats.folders.writer import Documents, FolderWriter
from mws_cli.volumes.formats.stores.bucket_tree import BucketTree
from mws_cli.volumes.layout import Layout
from mws_cli.volumes.opening import find_arrays, open_location
from mws_cli.volumes.saving.groups import link_into_groups, make_groups
from mws_cli.volumes.saving.job_array import JobArray
from mws_cli.volumes.saving.vetting import PREPARING, check_output, check_unchanged, is_array_file
from mws_cli.volumes.saving.writers import folder_writer


class BucketArray(JobArray):
    def record(self) -> dict[str, Any]:
        record = folder_record(self._output)
        return record if record.get("job") == self._job else {}

    def is_finished(self) -> bool:
        return bool(record := self.record()) and not record.get("unfinished")

    def _owned(self, attempt: str | None) -> dict[str, Any]:
        record = self.record()
        if not record.get("unfinished") or attempt not in (None, record["attempt"]):
            raise self._gone()
        return record

    def _tree(self, attempt: str | None = None) -> BucketTree:
        guard = partial(self._owned, self._owned(attempt)["attempt"])
        return BucketTree(self._output.host, self._output.file, guard)

    def create(self, layout: Layout) -> None:
        layout = self._marked(layout, **{PREPARING: True})
        documents = folder_writer(self._output).documents(self._output, layout)
        try:
            if not self.record():
                self._claim(layout, documents)
            if (record := self.record()).get(PREPARING):
                self._prepare(documents, record["attempt"])
        except MwsError:
            if not (record := self.record()) or record.get(PREPARING):  # Else a twin was faster.
                raise

    def _claim(self, layout: Layout, documents: Documents) -> None:
        output, (marker, document) = self._output, next(iter(documents.items()))

        def change(_: bool) -> bytes | None:
            try:
                check_output(str(output), output.overwrite)
                check_same_form(output, layout.levels)
                check_unchanged(output, layout.record)
            except MwsError:
                if not self.record():
                    raise
            return None if self.record() else encoded(document)  # A twin may have been faster.

        BucketTree(output.host, output.file).update(marker, change)

    def _prepare(self, documents: Documents, attempt: str) -> None:
        """Write the other metadata, and delete the earlier files that nothing will replace.

        A late twin does no harm, as it deletes no name that this job writes.
        """
        tree, (marker, *others) = self._tree(attempt), documents
        for name in others:
            tree.write(name, encoded(documents[name]))
        make_groups(self._output)
        stale = {name for name in tree.files("") if is_array_file(self._output, name)}
        stale -= {*documents, *folder_writer(self._output)(tree, self._output).chunk_files()}

        def delete(name: str) -> None:
            generation = tree.generation(name)[0]
            self._owned(attempt)
            tree.swap(name, None, generation)

        def ready(_: bool) -> bytes | None:
            if not (record := self._owned(attempt)).pop(PREPARING, False):
                return None
            return encoded(with_record(marker, documents[marker], record))

        tree.map(delete, list(stale))
        tree.update(marker, ready)

    @contextmanager
    def writer(self, attempt: str | None = None) -> Iterator[FolderWriter]:
        yield folder_writer(self._output)(self._tree(attempt), self._output)

    def opened(self) -> AbstractContextManager[Volume]:
        return open_location(find_arrays(str(self._output))[0])

    def discard(self) -> None:
        """It stays, as unfinished. Deleting it file by file could meet a run that goes on."""

    def finish(
        self, record: dict[str, Any] | None = None, attempt: str | None = None, filled: int = 0
    ) -> None:
        try:
            with self.writer(attempt) as writer:
                writer.finish(record, filled)
        except (MwsError, OSError) as error:
            if not self.is_finished():  # Otherwise a twin was faster.
                raise error if isinstance(error, MwsError) else self._gone() from None
        link_into_groups(self._output)
