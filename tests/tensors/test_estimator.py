"""How often the random estimator falls short of a tensor's norm, by simulation."""

import numpy as np
import pytest

from fracmpi.tensors.estimator import CHANCE, Probes, estimated_norm
from fracmpi.tensors.tucker import Tucker

DRAWS = 5000


def diagonal(modes, *entries):
    core = np.zeros((len(entries),) * modes)
    np.fill_diagonal(core, entries)
    return core


CORES = {
    "rank one": lambda modes: diagonal(modes, 1),
    "nearly rank one": lambda modes: diagonal(modes, 1, 0.1),
    "two equal terms": lambda modes: diagonal(modes, 1, 1),
    "random": lambda modes: np.random.default_rng(0).standard_normal((2,) * modes),
}


def estimates(core):
    """Over the norm, for each draw: from each axis alone and then from all. Also the safety factor.

    No rotation changes a normal vector's distribution, so the factors can be identities.
    """
    usual = Probes.draw(core.shape, seed=0)
    count = usual.vectors[0].shape[1]
    tensor = Tucker(core / np.linalg.norm(core), tuple(map(np.eye, core.shape)))
    fibres = tensor.sketch(Probes.draw(core.shape, 1, DRAWS * count).vectors)
    by_draw = [usual.scale * own.T.reshape(DRAWS, -1) for own in fibres]
    alone = [np.linalg.norm(own, axis=1) for own in by_draw]
    together = [*map(estimated_norm, zip(*by_draw, strict=True))]
    return np.array([*alone, together]), usual.scale * np.sqrt(count)


@pytest.mark.parametrize("name", CORES)
@pytest.mark.parametrize("modes", [2, 3, 4])
def test_it_seldom_falls_short_but_only_thanks_to_its_safety_factor(modes, name):
    found, safety = estimates(CORES[name](modes))
    assert np.mean(found < 1, axis=1).max() <= CHANCE
    assert np.mean(found / safety < 1, axis=1).min() > 100 * CHANCE
    assert np.median(found) < 3


def test_it_is_exact_for_a_vector():
    probes, vector = Probes.draw([2], seed=0), Tucker(np.array([3.0, 4.0]), (np.eye(2),))
    fibres = [probes.scale * own for own in vector.sketch(probes.vectors)]
    assert estimated_norm(fibres) == pytest.approx(5)
