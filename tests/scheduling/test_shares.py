import pytest

from mws_cli.errors import InputError
from mws_cli.scheduling.shares import Share, choose_share, name_ranges

VARIABLES = ["SLURM_ARRAY_TASK_ID", "SGE_TASK_ID", "LSB_JOBINDEX", "PBS_ARRAY_INDEX", "PBS_ARRAYID"]


@pytest.fixture(autouse=True)
def outside_any_array(monkeypatch):
    for name in VARIABLES:
        monkeypatch.delenv(name, raising=False)


@pytest.mark.parametrize("variable", VARIABLES)
def test_an_array_from_one_covers_every_item_once(monkeypatch, variable):
    items = []
    for index in range(1, 5):
        monkeypatch.setenv(variable, str(index))
        items += choose_share(4, None).of(10)
    assert sorted(items) == list(range(10))


def test_a_resubmitted_index_keeps_its_share(monkeypatch):
    monkeypatch.setenv("SLURM_ARRAY_TASK_ID", "3")
    monkeypatch.setenv("SLURM_ARRAY_TASK_COUNT", "2")
    assert list(choose_share(8, None).of(20)) == [3, 11, 19]
    assert choose_share(8, 0) == Share(0, 8)
    assert choose_share(None, None) == Share(0, 1)


def test_the_values_set_outside_an_array_are_no_index(monkeypatch):
    monkeypatch.setenv("SGE_TASK_ID", "undefined")
    monkeypatch.setenv("LSB_JOBINDEX", "0")
    with pytest.raises(InputError, match="Add --task"):
        choose_share(4, None)
    monkeypatch.setenv("PBS_ARRAY_INDEX", "0")
    assert choose_share(4, None) == Share(0, 4)


@pytest.mark.parametrize(
    ("tasks", "task", "message"),
    [(None, 1, "needs --tasks"), (0, 0, "at least 1"), (3, -1, "0 or more")],
)
def test_impossible_shares_are_refused(tasks, task, message):
    with pytest.raises(InputError, match=message):
        choose_share(tasks, task)


def test_ranges_are_named_briefly():
    assert name_ranges([0, 1, 2, 5, 7, 8]) == "0-2, 5, 7-8"
    assert name_ranges([0, 2, 4, 5, 6], most=2) == "0, 2 and 3 more"
