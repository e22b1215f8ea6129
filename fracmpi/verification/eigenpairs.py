"""Single eigenpairs of a long axis that has no fast transform, each in O(n) operations."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigsh

from fracmpi.arrays import EPSILON, Array
from fracmpi.verification.pencil import Pencil
from fracmpi.verification.spectra import Spectrum
from fracmpi.verification.subgrid import draw

Pair = tuple[Array, float]

_MOST_STEPS = 25  # towards one eigenpair, before it is given up
# Weak Robin walls make the first eigenvalue tiny. Lanczos then loses this factor in the others.
_NEARLY_SINGULAR = 100.0
_SEARCH_RATIO = 16.0  # between the eigenvalues around which a fibre is searched for a peak


def sample_eigenpairs(
    pencil: Pencil,
    fibres: Sequence[Array],
    count: int,
    negligible: float,
    generator: np.random.Generator,
) -> tuple[Spectrum, Array]:
    """About `count` eigenpairs, and how many modes each stands for.

    They are the lowest ones, those at which the spectra of `fibres` (vectors of norm 1) peak,
    and a sample from each octave of the rest.
    """
    certain = _lowest(pencil, count // 4, generator)
    threshold = certain[-1][1]

    def is_new(pair: Pair) -> bool:
        return pair[1] > threshold and all(abs(v / pair[1] - 1) > 1e-13 for _, v in certain)

    for fibre in fibres:
        for peak in _peaks(pencil, fibre, threshold, negligible):
            if (pair := _refined(pencil, peak)) and is_new(pair):
                certain.append(pair)
    pairs, weights = list(certain), [1.0] * len(certain)
    for shift, weight in zip(*_shifts(pencil, threshold, count // 2, generator), strict=True):
        near = pencil.solve(shift, pencil.solve(shift, generator.standard_normal(pencil.n)))
        if (pair := _refined(pencil, near)) and is_new(pair):
            pairs.append(pair)
            weights.append(weight)
    vectors, values = zip(*pairs, strict=True)
    return Spectrum(np.array(values), np.array(vectors).T), np.array(weights)


def _lowest(pencil: Pencil, count: int, generator: np.random.Generator) -> list[Pair]:
    """The lowest eigenpairs in increasing order, by Lanczos's method on the inverse of K."""
    stiffness, mass, inverse = (
        LinearOperator((pencil.n, pencil.n), action, dtype=float)
        for action in (pencil.stiffness, pencil.mass, pencil.integrate)
    )
    start = generator.standard_normal(pencil.n)
    _, vectors = eigsh(stiffness, count, mass, sigma=0.0, OPinv=inverse, v0=start)
    constant = [np.ones(pencil.n)] * pencil.singular
    pairs = sorted(map(pencil.normalised, [*constant, *vectors.T]), key=lambda pair: pair[1])
    if not pencil.singular and pairs[1][1] > _NEARLY_SINGULAR * pairs[0][1]:
        pairs[1:] = [_refined(pencil, pair[0]) or pair for pair in pairs[1:]]
    return pairs


def _shifts(
    pencil: Pencil, threshold: float, count: int, generator: np.random.Generator
) -> tuple[Array, Array]:
    """Places in the spectrum above `threshold`, and their weights.

    The number of modes below a place is the phase that a wave gains along the axis, over pi.
    """
    places = np.geomspace(threshold, _highest(pencil), 2048)
    local = np.quantile(pencil.conductance[1:-1], np.linspace(0, 1, 1024), method="nearest")
    squares = places[:, None] / (local + places[:, None] * (pencil.elements / 6))
    below = pencil.n * np.mean(2 / np.pi * np.arcsin(np.sqrt(np.minimum(squares / 4, 1))), axis=1)
    numbers = np.arange(below[0] + 0.5, below[-1])
    drawn, weights = draw(1 / numbers, count, generator)
    return np.interp(numbers[drawn], below, places), weights


def _peaks(pencil: Pencil, fibre: Array, threshold: float, negligible: float) -> Iterator[Array]:
    """For each stretch of the spectrum, the fibre filtered down to its strongest modes there."""
    stretches = int(np.log(_highest(pencil) / threshold) / np.log(_SEARCH_RATIO)) + 1
    for centre in np.geomspace(threshold, _highest(pencil), stretches + 1):
        for _ in range(3):  # remove what lies below the centre
            fibre = pencil.solve(-centre / 2, pencil.stiffness(fibre))
        if np.linalg.norm(fibre) <= negligible:
            return
        yield _narrowed(pencil, fibre, centre)


def _narrowed(pencil: Pencil, vector: Array, centre: float) -> Array:
    """Apply ever narrower band-pass filters, each centred on the mean of what is left."""
    width = centre
    for _ in range(_MOST_STEPS):
        load = pencil.mass(vector).astype(complex)
        vector, centre = pencil.normalised(pencil.solve(centre + 1j * width, load).imag)
        spread = float(np.linalg.norm(pencil.stiffness(vector) - centre * pencil.mass(vector)))
        width = min(spread, width) / 3
        if width < centre / pencil.n**2:  # the closest eigenvalues are about this far apart
            break
    return vector


def _refined(pencil: Pencil, vector: Array) -> Pair | None:
    """The eigenpair that Newton's method reaches from `vector`, if it does.

    This is Rayleigh quotient iteration written as corrections, so that its accuracy is that of
    the residual and not that of the assembled matrix.
    """
    vector, value = pencil.normalised(vector)
    for _ in range(_MOST_STEPS):
        load = pencil.mass(vector)
        residual = pencil.stiffness(vector) - value * load
        try:
            step, pull = pencil.solve(value, np.column_stack([residual, load])).T
        except np.linalg.LinAlgError:  # singular to the last bit
            value *= 1 + 1e-10
            continue
        previous = value
        vector, value = pencil.normalised(vector - step + (load @ step) / (load @ pull) * pull)
        if abs(value - previous) <= 16 * EPSILON * value:
            return vector, value
    return None


def _highest(pencil: Pencil) -> float:
    return (12 if pencil.elements else 4) * float(pencil.conductance.max())
