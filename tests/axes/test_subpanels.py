"""A rule's cubics and their damping, without the grid, against the same on all its points."""

import numpy as np
import pytest

from fracmpi.axes.majorant import Majorant
from fracmpi.axes.quadrature import Embedding, Rule
from fracmpi.axes.stencil import Stencil
from fracmpi.control.newton.quadrature_error import AxisMajorant
from fracmpi.parallel.communicator import Communicator
from fracmpi.settings.geometry import grid_of
from fracmpi.settings.loading import load_case

N = 6000
RULE = Rule.of([3, 2500, 40, N - 2543], 12)
FINER = RULE.split(3)
COEFFICIENTS = {
    "uniform": np.ones_like,
    "thin layers": lambda x: np.where(np.sin(900 * x) > 0.9, 0.01, 1.0),
    "a jump": lambda x: np.where(x < 0.61, 1.0, 1000.0),
}


def noise(rule):
    return np.random.default_rng(0).standard_normal((rule.size, 20))


def test_an_embedding_agrees_with_the_way_through_the_grid():
    embedding, fine = Embedding.of(RULE, FINER), FINER.prolong(noise(FINER))
    np.testing.assert_allclose(
        FINER.prolong(embedding(noise(RULE))), RULE.prolong(noise(RULE)), atol=1e-12
    )
    missed = fine - RULE.prolong(RULE.restrict(fine))
    np.testing.assert_allclose(FINER.prolong(embedding.outside(noise(FINER))), missed, atol=1e-12)


@pytest.mark.parametrize("alpha", [0.1, 0.5, 1.0])
@pytest.mark.parametrize("coefficient", COEFFICIENTS)
@pytest.mark.parametrize("boundary", ["dirichlet", "neumann", "periodic"])
def test_damping_on_subpanels_is_a_close_bound(boundary, coefficient, alpha):
    case = {"grid": {"n": [N]}, "problem": {"alpha": 1, "gamma": 1}}
    (axis,) = grid_of(load_case(case | {"operator": {"boundary": boundary, "shift": 1}}))
    stencil = Stencil.of(axis, COEFFICIENTS[coefficient], False)
    eigenvalues = np.append(0, np.geomspace(1e-2, stencil.eigenvalue_range[1], 999))
    majorant = Majorant.of(stencil, eigenvalues, (1 + eigenvalues) ** -alpha)
    for columns in noise(FINER), Embedding.of(RULE, FINER).outside(noise(FINER)):
        exact = np.linalg.norm(majorant(FINER.prolong(columns)))
        found = AxisMajorant(majorant, FINER).of_cubics(FINER, columns, Communicator())
        assert exact <= found <= 1.25 * exact
