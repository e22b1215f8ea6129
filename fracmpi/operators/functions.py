"""Functions of an operator's eigenvalues, and how fields are made of them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from fracmpi.arrays import Array, Function

ROUGHNESS_SAMPLES = 2**17  # at which a user's function is examined for jumps and kinks


@dataclass(frozen=True)
class SpectralFunction:
    """A positive function on the spectrum, at most `gain`, and smooth above `smooth_above`.

    One that only chooses a reduced space may have any sign, several components, and `noise`.
    At the eigenvalues `narrow` it has features that even a fine sample would miss.
    """

    function: Function
    gain: float
    smooth_above: float = 0.0
    noise: float = 0.0
    narrow: tuple[float, ...] = ()

    @classmethod
    def between(cls, function: Function, lowest: float, highest: float) -> "SpectralFunction":
        """A function that is known to be smooth, with its gain on that interval."""
        return cls(function, float(function(np.geomspace(lowest, highest, 1024)).max()))

    def normalised(self, rho: Array) -> Array:
        return self.function(rho) / self.gain

    def scaled(self, weight: float) -> "SpectralFunction":
        return self.times(SpectralFunction(partial(np.full_like, fill_value=weight), weight))

    def times(self, other: "SpectralFunction") -> "SpectralFunction":
        return SpectralFunction(
            lambda rho: self.function(rho) * other.function(rho),
            self.gain * other.gain,
            max(self.smooth_above, other.smooth_above),
            narrow=self.narrow + other.narrow,
        )


ONE = SpectralFunction(np.ones_like, 1.0)


class MatrixFunction(NamedTuple):
    """A map from eigenvalues to matrices `(eigenvalues, inputs, outputs)` of norm about `gain`."""

    function: Callable[[Array], Array]
    gain: float


class Responses(Protocol):
    """Named fields, each a sum of functions of the operator times the same few loads.

    An input is a load or, if the loads have a last mode of their own, one slice across that mode.
    A field then has such a mode too, with an index for each output. Nothing is collective.
    """

    @property
    def gains(self) -> Mapping[str, float]:
        """For each field, the most that it changes if one load changes by a norm of 1."""

    @property
    def error(self) -> float:
        """The error of the functions themselves, relative to their gains."""

    @property
    def functions(self) -> Sequence[SpectralFunction]:
        """A few scalar functions that span all the others, for choosing a reduced space."""

    def matrices(self, name: str, rho: Array) -> Array:
        """One field's functions at some eigenvalues, as `(eigenvalues, inputs, outputs)`."""

    def applied(self, name: str, rho: Array, inputs: Array) -> Array:
        """Row i is column i of `inputs` times the matrix at `rho[i]`."""

    def span(self, name: str) -> Array | None:
        """The orthonormal factor of a field's last mode, with a column for each output."""


@dataclass(frozen=True, eq=False)
class ScalarResponses:
    """`Responses` for loads without a mode of their own: a sign and a function for each load."""

    terms: Mapping[str, Sequence[tuple[float, SpectralFunction]]]

    error = 0.0

    @property
    def gains(self) -> dict[str, float]:
        return {name: max(f.gain for _, f in own) for name, own in self.terms.items()}

    @property
    def functions(self) -> list[SpectralFunction]:
        return [*dict.fromkeys(function for own in self.terms.values() for _, function in own)]

    def matrices(self, name: str, rho: Array) -> Array:
        return np.stack([sign * f.function(rho) for sign, f in self.terms[name]], 1)[..., None]

    def applied(self, name: str, rho: Array, inputs: Array) -> Array:
        return np.einsum("ki,iko->io", inputs, self.matrices(name, rho))

    def span(self, name: str) -> None:
        return None
