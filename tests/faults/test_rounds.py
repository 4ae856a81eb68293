import pytest

from tests.faults.rounds import play


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(10))
def test_a_round_of_faults(seed):
    assert play(seed)["processes"]
