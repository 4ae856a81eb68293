import gc
import warnings
import weakref

import numpy as np
import pytest

from mws_cli import MwsWarning, segment
from mws_cli.diagnosis.sample import Sample
from mws_cli.diagnosis.warnings import examination
from tests.diagnosis.support import ISBI, predicted

FLAT = ISBI[ISBI[:, 0] == 0, 1:]


def cells(side=256):
    centres = np.random.default_rng(0).random((side * side // 1500, 2, 1, 1)) * side
    return np.hypot(*np.moveaxis(np.indices((side, side)) - centres, 1, 0)).argmin(axis=0) + 1


@pytest.fixture
def full_samples(monkeypatch):
    made = []
    monkeypatch.setattr(examination, "Sample", lambda *a, **k: made.append(1) or Sample(*a, **k))
    return made


def codes(*arguments, **keywords):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", MwsWarning)
        segment(*arguments, **keywords)
    return {warning.message.code for warning in caught}


def test_a_glance_is_enough_for_a_sound_image(full_samples):
    assert not codes(predicted(cells(), FLAT), FLAT) and not full_samples


@pytest.mark.parametrize(
    "offsets", [-FLAT, FLAT[:, ::-1], np.where(abs(FLAT) == 27, FLAT // 2, FLAT)], ids=str
)
def test_wrong_offsets_get_the_full_sample(full_samples, offsets):
    assert "offsets" in codes(predicted(cells(), FLAT), offsets, values="affinity")
    assert full_samples


def test_doubtful_labels_get_the_full_sample(full_samples):
    assert codes(predicted(cells(), FLAT), FLAT, bias=-0.99) == {"segments"} and full_samples


@pytest.mark.parametrize("keywords", [{}, {"auto": True}, {"bias": -0.99}], ids=str)
def test_the_checks_do_not_keep_the_input_alive(keywords):
    gc.disable()
    try:
        codes(array := predicted(cells(), FLAT).copy(), FLAT, **keywords)
        watched = weakref.ref(array)
        del array
        assert watched() is None
    finally:
        gc.enable()
