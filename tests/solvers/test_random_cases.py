import pytest
from random_cases import outcome


@pytest.mark.parametrize("seed", range(24))
def test_what_a_result_states_is_true(seed):
    result, error, broken = outcome(seed)
    assert not broken, (error, result.error_estimate)
    assert result.converged, result.message
