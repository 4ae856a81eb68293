import h5py
import numpy as np
import pytest

from mws_cli import InputError
from mws_cli.volumes import open_volume
from tests.helpers import cells, read


def virtual(file, *sources):
    """A dataset whose sections are those of the files, each named as given."""
    layout = h5py.VirtualLayout((len(sources), 20, 24), "u4")
    for z, source in enumerate(sources):
        layout[z] = h5py.VirtualSource(str(source), "d", (6, 20, 24))[z]
    with h5py.File(file, "w") as opened:
        opened.create_virtual_dataset("d", layout)
    return file


@pytest.mark.parametrize("fault", ["file", "dataset", "deeper", "damaged"])
def test_a_missing_source_of_a_virtual_dataset_is_named(fault, tmp_path):
    for name in ("first.h5", "second.h5"):
        with h5py.File(tmp_path / name, "w") as file:
            file["d"] = cells()
    between = virtual(tmp_path / "between.h5", *["second.h5"] * 6)
    whole = virtual(
        tmp_path / "v.h5", tmp_path / "first.h5", between if fault == "deeper" else "second.h5"
    )
    assert np.array_equal(read(whole), cells()[:2])
    (tmp_path / "second.h5").unlink()
    if fault == "dataset":
        h5py.File(tmp_path / "second.h5", "w").close()
    if fault == "damaged":
        (tmp_path / "second.h5").write_text("junk")
    with open_volume(whole) as volume:
        assert np.array_equal(volume.read(np.s_[:1,]), cells()[:1])
        with pytest.raises(InputError, match=r"second\.h5"):
            volume.read()


@pytest.mark.parametrize("shuffle", [False, True])
def test_a_stored_type_with_padding_bits_reads_as_in_h5py(shuffle, tmp_path):
    stored = h5py.h5t.STD_U16LE.copy()
    stored.set_precision(12)
    stored.set_offset(4)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        settings = {"chunks": (2, 10, 12), "compression": "gzip", "shuffle": shuffle}
        file.create_dataset("d", (6, 20, 24), h5py.Datatype(stored), **settings)[:] = cells()
    assert np.array_equal(read(tmp_path / "a.h5"), cells())
