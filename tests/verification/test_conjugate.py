"""The conjugate gradients with which `verify` solves many systems at once, one in each row."""

import numpy as np
import pytest

from fracmpi.verification.conjugate import conjugate_gradients


@pytest.mark.parametrize("seed", range(3))
def test_a_row_that_is_solved_in_one_step_stays_so_while_another_takes_hundreds(seed):
    diagonals = np.array([np.full(100, 1.3), np.geomspace(1, 1e4, 100)])
    load = np.random.default_rng(seed).random(diagonals.shape)

    def by_rows(left, right):
        return np.sum(left * right, axis=1, keepdims=True)

    found = conjugate_gradients(lambda x: diagonals * x, lambda x: x / 3, load, 1e-10, by_rows)
    assert found == pytest.approx(load / diagonals, abs=1e-8)
