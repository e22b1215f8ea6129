"""The linear system of a Newton step, by preconditioned conjugate gradients. Not collective.

With K the state equation's solve, W the observation's weights and P' the derivative of the proximal
map, the Hessian is `1 + (beta^2/gamma) W K P' K' W`. Without bounds, Woodbury's identity turns it
into `1 + (beta^2/gamma) K' W W K` on the control region. Either is near a function of A where the
two regions overlap, so the system is solved on the region that lies more fully in the other.
"""

import math
from functools import cached_property, partial

import numpy as np

from fracmpi.arrays import ROUNDING, Array, Function
from fracmpi.parallel.job import Observer
from fracmpi.settings.case import Case
from fracmpi.tensors.linalg import norm
from fracmpi.verification.axis_basis import Bases, axes_of, constant_on, prolongations
from fracmpi.verification.conjugate import Unfinished, conjugate_gradients
from fracmpi.verification.index_boxes import boxes_of, covered, disjoint, volume
from fracmpi.verification.matrices import along
from fracmpi.verification.state_equation import Eigenvalues, Operator, StateEquation, Window
from fracmpi.verification.verdict import relative

ROUGH = 1e-3  # the accuracy of a product with the Hessian, and so the most that one step can gain

_WORK, _PRODUCTS = 2**33, (400, 50_000)  # the most products times unknowns; and their own range
WELL_CONDITIONED = 10.0  # the root of a condition number at which preconditioning does not repay
_COARSE_REDUCTION = 0.1  # by a coarse solve; a lower one saves fine products for coarse ones
_WEIGHT_RATIO = 4.0  # within which values of W share a preconditioner; each costs a function of A


class Hessian:
    """The Hessian of the control problem of `case`, restricted to the `bases`.

    Without bounds, the Hessian in a `coarse` subspace makes a two-level preconditioner.

    Attributes:
        observed: The window on which misfits are kept, and `weights`, which is W.
        controlled: The window on which controls are kept. Its weights are the region's indicator.
        status: What to tell the observer at each product. A coarse Hessian has none.
    """

    def __init__(
        self,
        case: Case,
        bases: Bases,
        operator: Operator,
        observer: Observer,
        coarse: "Hessian | None" = None,
    ) -> None:
        self.case, self.bases, self.equation = case, bases, StateEquation(case, bases, operator)
        self.status, self._products, self._observer, self._coarse = "", 0, observer, coarse
        self._strength = case.problem.beta**2 / case.problem.gamma
        self._grid = axes_of(bases[: case.dimension])
        places = [basis.places for basis in bases[: case.dimension]]
        weights, self._inside = np.array(float(not case.observation_region)), operator.free
        boxes = boxes_of(case.observation_region, self._grid)
        for region, box in zip(case.observation_region, boxes, strict=False):
            weights = np.where(covered([box], places), math.sqrt(region.weight), weights)
        if case.control_region:
            self._inside = self._inside & covered(boxes_of(case.control_region, self._grid), places)
        self.observed = Window(bases, weights * operator.free if case.hole else weights, False)
        self.controlled, self.weights = Window(bases, self._inside, True), self.observed.weights
        if case.observes_final:  # the objective is divided by the length of a step
            last = np.arange(bases[-1].size) == bases[-1].size - 1
            self.weights = self.weights * last / math.sqrt(bases[-1].pencil.axis.spacing)

    def solve(self, misfit: Array, derivative: Function, reduction: float) -> Array:
        """The Hessian's inverse times a `misfit`, with the residual lowered by `reduction`.

        `derivative` is P', as a function of M times an array on the control's window.
        """
        window, mask = self._unknowns
        if window is self.observed:
            return self._inverted(mask * window.mass(misfit), derivative, reduction)
        accuracy = self.for_operator(ROUGH / self.root_condition)  # the answer's two terms cancel
        load = mask * self._backwards(misfit, accuracy)
        allowed = reduction * norm(misfit) / (self._strength * self.norms[0])
        control = self._inverted(load, derivative, max(relative(allowed, norm(load)), ROUNDING))
        return misfit - self._forwards(control, accuracy)

    def nearest_control(self, load: Array, accuracy: float | None = None) -> Array:
        """The control in its region nearest to `M^-1 load`: for elements, not the masked one."""
        window, mask = self.controlled, self.controlled.weights
        if not window.masses or mask.all():
            return mask * window.inverse_mass(load)
        return conjugate_gradients(
            lambda control: mask * window.mass(control),
            lambda residual: mask * window.inverse_mass(residual),
            mask * load,
            accuracy or max(ROUGH / self.root_condition**2, ROUNDING),
        )

    def for_operator(self, accuracy: float) -> float:
        """How accurate the state equation's solves must be, for this `accuracy` in the optimum."""
        return max(
            0.0 if self.equation.operator.is_exact else accuracy / self.root_condition, ROUNDING
        )

    @cached_property
    def root_condition(self) -> float:
        """About the root of the Hessian's condition number."""
        return math.hypot(1, math.sqrt(self._strength) * self.norms[0])

    @cached_property
    def norms(self) -> tuple[float, float]:
        """About the norms of `K' W` and of K, by the power method from a constant."""
        if self._coarse:
            return self._coarse.norms
        equation, loads, fields = self.equation, self.equation.loads, self.equation.fields

        def largest(weights: Array, window: Window) -> float:
            misfit = window.crop(constant_on(self.bases))
            adjoint = equation.transposed(weights * misfit, 0.1, window, fields)
            misfit = weights * equation.solve(adjoint / (norm(adjoint) or 1.0), 0.1, loads, window)
            adjoint = equation.transposed(weights * window.mass(misfit), 0.1, window, fields)
            return relative(norm(adjoint), norm(misfit))

        observed_norm = largest(self.weights, self.observed)
        if not (self.case.observation_region or self.case.observes_final):
            return observed_norm, observed_norm
        free = Window(self.bases, equation.operator.free, False)
        return observed_norm, largest(free.weights, free)

    def _backwards(self, misfit: Array, accuracy: float) -> Array:
        """`M K' W misfit`, on the control's window."""
        load = self.weights * self.observed.mass(misfit)
        return self.equation.transposed(load, accuracy, self.observed, self.controlled)

    def _forwards(self, control: Array, accuracy: float) -> Array:
        """`(beta^2/gamma) W K control`, on the observation's window."""
        state = self.equation.solve(control, accuracy, self.controlled, self.observed)
        state *= self._strength * self.weights
        return state

    def _inverted(self, load: Array, derivative: Function, reduction: float) -> Array:
        """The solution, on the window of the `_unknowns`, of `M Hessian x = load`."""
        window, mask = self._unknowns
        most = int(np.clip(_WORK // math.prod(self.equation.fields.shape), *_PRODUCTS))
        rough = self.for_operator(ROUGH if window is self.observed else ROUGH / self.root_condition)

        def product(x: Array) -> Array:
            self._products += 1
            if self._products > most:
                raise Unfinished
            if self.status:
                self._observer.reached(f"{self.status}, Hessian product {self._products}")
            if window is not self.observed:
                return mask * (window.mass(x) + self._backwards(self._forwards(x, rough), rough))
            response = self._forwards(derivative(self._backwards(x, rough)), rough)
            return mask * window.mass(x + response)

        precondition = self._two_level if self._coarse else self._one_level
        return conjugate_gradients(
            product, precondition, load, reduction, by_residual=True, steps=most
        )

    def _two_level(self, residual: Array) -> Array:
        """A solve in the coarse subspace, and `_one_level` on its orthogonal complement.

        Keeping the two apart makes this positive definite, however poor the subspace is.
        """
        coarse, up = self._coarse, self._prolongations
        assert coarse
        down = {mode: matrix.T for mode, matrix in up.items()}
        load = coarse._unknowns[1] * along(residual, down)
        solved = coarse._inverted(load, coarse.nearest_control, _COARSE_REDUCTION)
        rest = self._one_level(residual - along(load, up))
        return rest + self._unknowns[1] * along(solved - along(rest, down), up)

    def _one_level(self, residual: Array) -> Array:
        """A preconditioner: a function of A on each of the `_overlaps`, and `M^-1` elsewhere."""
        (window, rest), near = self._unknowns, self.equation.operator.preconditioner
        accuracy, found = self.for_operator(10 * ROUGH), np.zeros(residual.shape)

        def damped(weight: float, eigenvalues: Eigenvalues, rows: Array) -> list[Array]:
            return [rows / (1 + self._strength * (weight / eigenvalues.mu) ** 2)]

        for weight, part in self._overlaps:
            multiplier, rest = partial(damped, weight), rest & ~part
            found += part * near.functions(multiplier, part * residual, accuracy, window, window)[0]
        return found + rest * window.inverse_mass(rest * residual)

    @cached_property
    def _unknowns(self) -> tuple[Window, Array]:
        """The window on which the system is solved, and the mask of its unknowns."""
        regions = self.case.control_region, self.case.observation_region
        controlled, observed = (boxes_of(own, self._grid) for own in regions)
        unobserved, uncontrolled = (
            sum(volume(box, self._grid) for box in disjoint(*pair))
            for pair in ((controlled, observed), (observed, controlled))
        )
        if (
            self._is_steady_and_linear
            and self.root_condition > WELL_CONDITIONED
            and unobserved < uncontrolled
        ):
            return Window(self.bases, self._inside, False), self.controlled.weights
        return self.observed, self.weights > 0

    @cached_property
    def _overlaps(self) -> list[tuple[float, Array]]:
        """Masks of the unknowns that are controlled and observed, by their typical value of W."""
        operator, (window, _) = self.equation.operator, self._unknowns
        repays = operator.preconditioner is not operator or self.root_condition > WELL_CONDITIONED
        if not (self._is_steady_and_linear and repays):
            return []
        weights = self.observed.pad(np.broadcast_to(self.weights, self.observed.shape))
        weights = window.crop(weights * self._inside)
        overlaps = []
        while top := float(weights.max()):
            part = weights > top / _WEIGHT_RATIO
            overlaps.append((float(weights[part].mean()), part))
            weights[part] = 0.0
        return overlaps

    @property
    def _is_steady_and_linear(self) -> bool:
        return not (self.case.has_bounds or self.case.time)

    @cached_property
    def _prolongations(self) -> dict[int, Array]:
        assert self._coarse
        whole = prolongations(self._coarse.bases, self.bases)
        sides = zip(whole, self._unknowns[0].rows, self._coarse._unknowns[0].rows, strict=True)
        return {mode: up[rows, columns] for mode, (up, rows, columns) in enumerate(sides)}
