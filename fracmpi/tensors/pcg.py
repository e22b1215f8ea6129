"""Preconditioned conjugate gradients (PCG), in a form that lets vectors be truncated.

This is Algorithm 1 of Heidel et al. It knows the vectors only through an `Arithmetic`.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Generic, Literal, Protocol, TypeVar

V = TypeVar("V")
Role = Literal["solution", "residual", "direction"]
PATIENCE = 60


class Arithmetic(Protocol[V]):
    """A positive definite operator, and vectors that may be truncated. Collective."""

    def apply(self, direction: V, length: float) -> V:
        """The operator times a direction, along which a step of about `length` will be taken."""

    def precondition(self, residual: V) -> V: ...

    def plus(self, a: V, weight: float, b: V, role: Role) -> V:
        """`a + weight b`, as accurately as a vector in this role needs."""

    def dot(self, a: V, b: V) -> Any:
        """A float; or for a complex symmetric operator, the complex sum without conjugates."""


@dataclass(frozen=True, eq=False)
class Untruncated(Generic[V]):
    """An `Arithmetic` for vectors that need no truncation, from its four operations."""

    operator: Callable[[V], V]
    preconditioner: Callable[[V], V]
    total: Callable[[V, Any, V], V]
    inner: Callable[[V, V], Any]

    def apply(self, direction: V, length: float) -> V:
        return self.operator(direction)

    def precondition(self, residual: V) -> V:
        return self.preconditioner(residual)

    def plus(self, a: V, weight: float, b: V, role: Role) -> V:
        return self.total(a, weight, b)

    def dot(self, a: V, b: V) -> Any:
        return self.inner(a, b)


def pcg_steps(system: Arithmetic[V], x: V, r: V) -> Iterator[tuple[V, V]]:
    """Yield each iterate and its updated residual, from `x` and its residual `r`. Collective.

    The updated residual drifts from the true one, so the caller decides when to stop. The steps
    end only if the operator stops looking positive. The two coefficients are written in the forms
    that stay optimal for whatever direction truncation leaves; in exact arithmetic they are the
    usual ones. Rough directions, or a preconditioner that varies, then cost no accuracy. The first
    direction is the very object that the preconditioner returns.
    """
    p, alpha = system.precondition(r), 1.0
    while True:
        s = system.apply(p, alpha)
        curvature = system.dot(p, s)
        if not (abs(curvature) if isinstance(curvature, complex) else curvature) > 0:
            return
        alpha = system.dot(r, p) / curvature
        x = system.plus(x, alpha, p, "solution")
        r = system.plus(r, -alpha, s, "residual")
        yield x, r
        z = system.precondition(r)
        beta = -system.dot(z, s) / curvature
        p = system.plus(z, beta, p, "direction")


@dataclass
class Patience:
    """Tells when an iteration has stopped finding smaller residuals."""

    _least: float = math.inf
    _since: int = 0

    def runs_out(self, residual: float, steps: int = PATIENCE) -> bool:
        """Note one more residual, and say whether the last `steps` brought no smaller one."""
        self._least, self._since = (
            (residual, 0) if residual < self._least else (self._least, self._since + 1)
        )
        return self._since >= steps
