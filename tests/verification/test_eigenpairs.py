from itertools import product

import numpy as np
import pytest
from known_errors import JUMP
from numpy.testing import assert_allclose
from reference import Axis

from fracmpi.axes.grid import GridAxis
from fracmpi.settings.case import OperatorSettings
from fracmpi.verification import spectra
from fracmpi.verification.eigenpairs import sample_eigenpairs
from fracmpi.verification.pencil import Pencil
from fracmpi.verification.spectra import whole_spectrum

every_uniform_axis = pytest.mark.parametrize(
    ("boundary", "discretization"), [*product(["dirichlet", "neumann", "periodic"], ["fd", "fem"])]
)


def pencil_of(n, boundary, discretization, coefficient):
    operator = OperatorSettings(
        coefficients=(coefficient,), boundary=(boundary,), discretization=discretization
    )
    return Pencil.of(operator, GridAxis(n, 0.0, 1.0, (boundary, boundary)), 0)


def sampled(pencil):
    return sample_eigenpairs(pencil, [], 48, 1e-8, np.random.default_rng(0))


@pytest.mark.parametrize("coefficient", [3.0, JUMP])
@every_uniform_axis
def test_whole_spectra(boundary, discretization, coefficient):
    for n in (1, 2, 3, 14, 15):
        spectrum = whole_spectrum(pencil_of(n, boundary, discretization, coefficient))
        axis = Axis(n, 0, 1, boundary, coefficient, discretization == "fem")
        vectors = spectrum.vectors @ np.eye(n)
        assert_allclose(spectrum.analyse(axis.mass @ vectors), np.eye(n), atol=1e-13)
        assert_allclose(
            vectors * np.sqrt(spectrum.eigenvalues) @ vectors.T,
            axis.vectors * np.sqrt(axis.eigenvalues) @ axis.vectors.T,
            atol=1e-11,
        )


@every_uniform_axis
def test_single_eigenpairs_match_a_dense_decomposition(boundary, discretization):
    spectrum, weights = sampled(pencil_of(300, boundary, discretization, JUMP))
    axis = Axis(300, 0, 1, boundary, JUMP, discretization == "fem")
    assert_allclose(spectrum.eigenvalues[:12], axis.eigenvalues[::-1][:12], rtol=1e-11)
    coefficients = axis.vectors.T @ axis.mass @ spectrum.vectors
    residuals = coefficients * np.subtract.outer(axis.eigenvalues, spectrum.eigenvalues)
    assert np.abs(residuals).max() < 1e-13 * axis.eigenvalues.max()
    assert weights.sum() == pytest.approx(300, rel=0.1)


@every_uniform_axis
def test_single_eigenpairs_keep_their_digits_on_a_long_axis(boundary, discretization):
    """An eigensolver for the assembled matrix would leave relative errors of 1e-8 here."""
    pencil = pencil_of(20_000, boundary, discretization, 1.0)
    spectrum, _ = sampled(pencil)
    waves = whole_spectrum(pencil)
    coefficients = waves.analyse(pencil.mass(spectrum.vectors))
    nearest = waves.eigenvalues[np.argmax(np.abs(coefficients), axis=0)]
    assert_allclose(spectrum.eigenvalues, nearest, rtol=1e-13)
    apart = np.abs(np.subtract.outer(waves.eigenvalues, nearest)) > 1e-3 * nearest
    assert np.abs(coefficients[apart]).max() < 1e-11


@pytest.mark.parametrize("coefficient", [3.0, JUMP])
@pytest.mark.parametrize(
    ("ends", "transfers"),
    [
        (("dirichlet", "neumann"), (None, None)),
        (("neumann", "dirichlet"), (None, None)),
        (("robin", "neumann"), (5.0, None)),
        (("dirichlet", "robin"), (None, 1e6)),
        (("neumann", "robin"), (None, 1e-7)),
        (("robin", "robin"), (1e-7, 2.0)),
    ],
)
def test_axes_with_different_ends(monkeypatch, ends, transfers, coefficient):
    monkeypatch.setattr(spectra, "_SHORT", 2)  # so that fast transforms are tested too
    faces = [{"kind": end, "transfer": t} for end, t in zip(ends, transfers, strict=True)]
    operator = OperatorSettings(coefficients=(coefficient,), boundary=("dirichlet",))
    for n in (1, 2, 60):
        axis = Axis(n, 0, 1, "dirichlet", coefficient, False, faces)
        pencil = Pencil.of(operator, GridAxis(n, 0.0, 1.0, ends, transfers), 0)
        spectrum = whole_spectrum(pencil)
        assert_allclose(spectrum.eigenvalues, axis.eigenvalues[::-1], rtol=1e-9)
        assert_allclose(np.abs(spectrum.analyse(axis.vectors[:, ::-1])), np.eye(n), atol=1e-10)
        assert_allclose(spectrum.vectors @ spectrum.analyse(np.eye(n)), np.eye(n), atol=1e-13)
        assert_allclose([pencil.face_load(0), pencil.face_load(1)], axis.loads)
    single, _ = sample_eigenpairs(pencil, [], 16, 1e-8, np.random.default_rng(0))
    assert_allclose(single.eigenvalues[:4], spectrum.eigenvalues[:4], rtol=1e-9)
    assert_allclose(np.abs(spectrum.analyse(single.vectors[:, :4])), np.eye(n, 4), atol=1e-11)
