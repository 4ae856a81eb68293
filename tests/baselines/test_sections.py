import numpy as np
import pytest

from mws_cli.baselines.methods import Method, choose
from mws_cli.baselines.sections import Channels, boundary_map, segment_section
from mws_cli.options.declarations import Parameters
from tests.helpers import same_partition

for module in ("scipy", "skimage", "bioimage_cpp"):
    pytest.importorskip(module, reason="the baselines extra is not installed")


def test_the_boundary_map_is_the_maximum_over_edges_that_exist():
    up, left = [[np.nan, np.nan], [0.5, 1]], [[0, 0.75], [0, 0.25]]
    found = boundary_map(Channels(np.array([up, left], np.float32), ((-1, 0), (0, -1))))
    assert found.tolist() == [[0, 0.25], [0.5, 0.75]]


def test_costs_are_the_papers_log_odds_and_stay_finite():
    from mws_cli.baselines.multicuts import edge_costs

    costs = edge_costs(np.array([0.8, 0.5, 0.1, 0, 1]), 0.5)
    assert costs[:3] == pytest.approx(np.log([4, 1, 1 / 9]))
    assert np.isfinite(costs).all()
    assert edge_costs(np.array([0.7]), 0.3) == pytest.approx(0)


def test_only_the_full_multicut_builds_air_bridges():
    section = np.array([[[0, 0.2, 0.2]], [[0, 0, 0.99]]], np.float32)
    parameters = Parameters(((0, -1), (0, -2)))
    found = {m: segment_section(choose(Method(m)), section, parameters) for m in ("mc-full", "lmc")}
    assert same_partition(found["mc-full"], np.array([1, 2, 1]))
    assert found["lmc"][0, 0] != found["lmc"][0, 2] or found["lmc"].max() == 1


def test_long_edges_cut_where_local_ones_are_unsure_unless_strides_drop_them():
    section = np.array([[[0, 0.9, 0.6, 0.9]], [[0, 0, 0, 0.01]]], np.float32)
    offsets = ((0, -1), (0, -3))

    def run(method, strides=None, corner=(0, 0)):
        parameters = Parameters(offsets, strides=strides)
        return segment_section(choose(Method(method)), section, parameters, corner)

    assert run("mc-local").max() == run("lmc", (1, 2)).max() == 1
    for labels in (run("mc-full"), run("lmc"), run("lmc", (1, 2), corner=(0, 1))):
        assert same_partition(labels, np.array([1, 1, 2, 2]))


@pytest.mark.parametrize("method", Method)
@pytest.mark.parametrize("shape", [(1, 1), (1, 7), (6, 6)])
@pytest.mark.parametrize("value", [0, 1])
def test_flat_sections_get_a_label_on_every_pixel(method, shape, value):
    section = np.full((3, *shape), value, np.float32)
    labels = segment_section(choose(method), section, Parameters(((-1, 0), (0, -1), (0, -9))))
    assert labels.shape == shape
    assert labels.min() == 1
    assert value == 0 or labels.max() == 1
