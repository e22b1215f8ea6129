"""Separable operators without a grid, for `reference_continuum.py`."""

from functools import reduce

import numpy as np
from reference_elements import Modes, along


class Separable:
    """A sum of operators on the axes, in the products of their eigenvectors."""

    def __init__(self, given, axes):
        self.given, self.axes = given, axes
        self.modes = [
            Modes(axis, lambda x, i=i: given.coefficient(i, x), given.transfers(i), periodic)
            for i, axis in enumerate(axes)
            for periodic in [given.is_periodic(i)]
        ]
        self.rho = reduce(np.add.outer, [modes.eigenvalues for modes in self.modes]) + given.shift

    def function(self, kernel):
        """The map `v -> kernel(A) v`. For each eigenvalue, `kernel` gives a matrix in time."""
        matrices = kernel(self.rho)

        def apply(v):
            v = along([modes.analysis for modes in self.modes], v)
            v = np.einsum("...ij,...j->...i", matrices, v)
            return along([modes.vectors for modes in self.modes], v)

        return apply

    def lift(self):
        """A Dirichlet value is carried into the domain by a harmonic function of its axis."""
        total, rho = 0, self.rho[..., None]
        for (index, end), face in self.given.faces.items():
            if not face.get("value"):
                continue
            own, shape = self.modes[index], np.where(np.arange(rho.ndim) == index, -1, 1)
            points = [axis.nodes for axis in self.axes]
            analyses = [modes.analysis for modes in self.modes]
            vectors = [modes.vectors for modes in self.modes]
            points[index], analyses[index] = self.given.domain[index, [end]], np.eye(1)
            value = along(analyses, self.given.formula(face["value"], points))
            if face["kind"] == "dirichlet":
                carrier = own.harmonic(end)
                total += along([*vectors[:index], carrier[:, None], *vectors[index + 1 :]], value)
                spectra = [modes.eigenvalues if modes is not own else [0] for modes in self.modes]
                across = reduce(np.add.outer, map(np.array, spectra))[..., None] + self.given.shift
                load = -(own.analysis @ carrier).reshape(shape) * across
            else:
                load = face.get("transfer", 1) * own.at_ends[end].reshape(shape)
            total += along(vectors, load * value / rho)
        return total
