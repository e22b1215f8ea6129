"""Where a user's function of the eigenvalues jumps, kinks or has a narrow feature."""

import math
from dataclasses import dataclass

import numpy as np

from fracmpi.arrays import Array
from fracmpi.operators.functions import ROUGHNESS_SAMPLES
from fracmpi.settings.formula import Formula

_SMOOTH = 1e-10  # the largest sixth difference of a smooth function's logarithm, with rounding
_BLOCKS, _OVER_NOISE = 16, 50  # a feature stands out so far from the median of its block of samples
_FAR_BEYOND = 1e20  # times a mesh's eigenvalues: those of lengths down to rounding
# A bump of height 1 that is narrower than this step in log(rho) has such differences of about 1000.
_GENTLE_STEP, _GENTLE_ORDER = 0.1, 12
_GENTLE = 1e-6, 1e-3  # the differences beside poles at 90 and at 45 degrees from the spectrum
_BESIDE = 1e-12  # a probe's relative distance from a crossing, at which a formula may be 0/0


@dataclass(frozen=True, eq=False)
class Scan:
    """A formula's `values` at `points`: first many log-spaced ones, and then the `narrow` ones.

    Those lie in features that are too narrow to show at the others. Nothing is collective.
    """

    points: Array
    values: Array

    @classmethod
    def of(cls, formula: Formula, name: str, lowest: float, highest: float) -> "Scan":
        """Scan a formula in the one variable `name`, from `lowest` to `highest`."""
        points = np.geomspace(lowest, highest, ROUGHNESS_SAMPLES)
        values, crossings = formula(**{name: points}), formula.crossings(name, points)
        probes = np.union1d(crossings * (1 + _BESIDE), (crossings[1:] + crossings[:-1]) / 2)
        probed = formula(**{name: probes})
        after = np.clip(np.searchsorted(points, probes), 2, ROUGHNESS_SAMPLES - 2)
        with np.errstate(all="ignore"):
            change = np.ptp(values[after + np.arange(-2, 2)[:, None]], axis=0)
            surprise = abs(probed - np.interp(probes, points, values))
            narrow = surprise > change + _SMOOTH * abs(probed)
        return cls(np.append(points, probes[narrow]), np.append(values, probed[narrow]))

    @classmethod
    def of_continuum(cls, formula: Formula, name: str, lowest: float, highest: float) -> "Scan":
        """Scan a formula on a mesh's eigenvalues, and on the higher ones that the mesh lacks."""
        return cls.of(formula, name, lowest, _FAR_BEYOND * highest)

    @property
    def narrow(self) -> tuple[float, ...]:
        return tuple(self.points[ROUGHNESS_SAMPLES:].tolist())

    @property
    def smooth_above(self) -> float:
        """The last point near which the positive values jump, kink or bend sharply, or else 0."""
        with np.errstate(invalid="ignore"):  # values of the wrong sign are refused later
            bends = np.diff(np.log(self.values[:ROUGHNESS_SAMPLES]), 6)
        rough = np.flatnonzero(np.abs(bends) > _SMOOTH)
        step = self.points[1] / self.points[0]
        return float(
            np.max([0.0, *self.points[rough[-1:] + 6], *step * self.points[ROUGHNESS_SAMPLES:]])
        )

    def falls(self, share: float = 0.5) -> bool:
        """Whether any value is below an earlier one, by more than this `share` of that.

        Then high frequencies, which panels do not have right, could make most of the solution.
        """
        values = self.values[np.argsort(self.points)]
        peaks = np.fmax.accumulate(values)
        with np.errstate(invalid="ignore"):  # a formula may overflow
            return bool(np.any(values < peaks - share * np.abs(peaks)))

    def is_gentle(self, tolerance: float) -> bool:
        """Whether it changes slowly enough for panels, which have only the least eigenvalues right.

        A narrow band of frequencies would travel far, through panels that are too long for it.
        """
        values = self.values[:ROUGHNESS_SAMPLES]
        if values.min() <= 0:
            values = values - 2 * values.min() + np.ptp(values[: len(values) // _BLOCKS])
        stride = round(_GENTLE_STEP / (math.log(self.points[1] / self.points[0]) or 1.0))
        bends, stride = np.log(values), min(max(stride, 1), len(values) // (2 * _GENTLE_ORDER))
        for _ in range(_GENTLE_ORDER):
            bends = bends[stride:] - bends[:-stride]
        return not self.narrow and np.abs(bends).max() <= np.clip(100 * tolerance, *_GENTLE)

    def is_rough(self, tolerance: float) -> bool:
        """Whether values of any sign have a narrow feature, or jump, kink or bend sharply.

        The rounding errors of a formula like `sqrt(1 + lam) - 1` count only near the `tolerance`.
        """
        blocks = self.values[:ROUGHNESS_SAMPLES].reshape(_BLOCKS, -1)
        logarithms = np.arcsinh(blocks / (np.abs(blocks[0]).max() or 1.0))
        bends = np.abs(np.diff(logarithms.ravel(), 6))
        bends = np.pad(bends, 3).reshape(blocks.shape)
        noise = np.minimum(_OVER_NOISE * np.median(bends, axis=1), 10 * tolerance)
        return bool(self.narrow) or bool((bends.max(axis=1) > np.maximum(noise, _SMOOTH)).any())
