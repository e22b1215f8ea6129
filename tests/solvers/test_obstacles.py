"""A tolerance out of reach is reported as such, with an estimate that is still true."""

import pytest
from cases import control, equation, gaussian
from reference import worst_error
from region_cases import with_regions

import fracmpi
from fracmpi.assembly.capacity import Footprint, Memory
from fracmpi.settings.loading import load_case

N = (40, 31, 23)
NEARLY_EQUAL = [gaussian([0.5] * 3, 0.2), gaussian([0.5, 0.5, 0.5 + 1e-11], 0.2, weight=-1)]


@pytest.mark.parametrize(
    ("case", "status", "remedy"),
    [
        (control(N, solver={"max_rank": 5}), "max_rank", "solver.max_rank"),
        (control(N, solver={"max_rank": 1}), "max_rank", "target is not of low rank"),
        (with_regions(N, solver={"max_rank": 8}), "max_rank", "solver.max_rank"),
        (
            control(N, solver={"preconditioner_rank": 1, "max_iterations": 1}),
            "max_iterations",
            "solver.max_iterations",
        ),
        (with_regions(N, solver={"max_iterations": 1}), "max_iterations", "solver.max_iterations"),
        (control(N, tolerance=1e-10, target=NEARLY_EQUAL), "rounding", "loosen solver.tolerance"),
        (
            control(N, 1, 1e-10, 1e-12, solver={"preconditioner_rank": 8}),
            "rounding",
            "remove solver.pre",
        ),
    ],
)
def test_the_reason_and_the_remedy_are_given(case, status, remedy):
    result = fracmpi.solve(case)
    assert result.status == status
    assert remedy in result.message
    assert case["solver"]["tolerance"] < result.error_estimate
    assert worst_error(result.fields, case) <= result.error_estimate
    assert result.iterations <= case["solver"].get("max_iterations", 500)
    assert max(result.control.ranks) <= case["solver"].get("max_rank", 100)


def test_the_result_is_charged_to_one_process_of_a_crowded_node():
    case = load_case(control((2**20,) * 3))
    Footprint.of(case).require(case, Memory(10**9, neighbours=16))
    assert Memory(10**9, neighbours=16).largest_rank(case) > 100
    with pytest.raises(fracmpi.InputError, match="GB is available"):
        Footprint.of(case).require(case, Memory(10**9))


def test_a_function_that_jumps_high_in_the_spectrum_of_a_large_grid():
    result = fracmpi.solve(equation((8191,) * 3, "where(rho < 1e8, 1, 2)", tolerance=1e-3))
    assert result.status == "not_smooth"
