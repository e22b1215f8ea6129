import pytest
from random_cases import outcome


@pytest.mark.parametrize("seed", range(24))
def test_what_a_result_states_is_true(seed):
    result, error, broken = outcome(seed)
    assert not broken, (error, result.error_estimate)
    assert result.converged, result.message


@pytest.mark.parametrize("seed", range(2, 8, 2))
@pytest.mark.parametrize("family", ["media", "integral"])
def test_the_same_where_the_operator_is_not_separable(family, seed):
    result, error, broken = outcome(seed, family=family)
    assert not broken, (error, result.error_estimate)
    assert result.converged, result.message


@pytest.mark.parametrize("seed", range(4))
def test_the_same_with_bounds(seed):
    result, error, broken = outcome(seed, family="bounds")
    assert not broken, (error, result.error_estimate)
    assert result.converged, result.message


@pytest.mark.parametrize("seed", [0, 7, 16, 19, 23, 25])
def test_the_same_in_time(seed):
    result, error, broken = outcome(seed, family="time")
    assert not broken, (error, result.error_estimate)
    assert result.converged, result.message


@pytest.mark.parametrize("seed", range(8))
def test_the_same_with_any_mix_of_features(seed):
    result, error, broken = outcome(seed, family="combined")
    assert not broken, (error, result.error_estimate)
    assert result.converged, result.message


@pytest.mark.parametrize("seed", [1, 3, 6, 8, 14, 20, 23, 26, 32])
def test_the_same_on_panels_in_place_of_a_long_axis(seed):
    result, error, broken = outcome(seed, family="long")
    assert not broken, (error, result.error_estimate)
    assert result.converged, result.message
