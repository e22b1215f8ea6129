"""Users' formulas, as functions of arrays. They are parsed and never given to `eval`."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import copy
from itertools import chain, combinations, pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fracmpi.arrays import Array
from fracmpi.errors import InputError
from fracmpi.settings.parser import Step, parse
from fracmpi.settings.vocabulary import ARITHMETIC, Operation
from fracmpi.settings.wording import quoted

AXIS_NAMES = ("x", "y", "z", "w")
TIME_NAME = "t"

Parameters = Mapping[str, float]
NO_PARAMETERS: Parameters = {}

_INFIX = *ARITHMETIC, np.divide, np.power


class Formula:
    """An expression in `variables`; `where` names its key in messages.

    It may also use the named numbers in `parameters`. All arithmetic is in float64, and true is 1.
    The attributes `names` and `parameters` hold the variables and the parameters that it does use.
    """

    def __init__(
        self,
        text: str,
        variables: Sequence[str],
        where: str = "formula",
        parameters: Parameters = NO_PARAMETERS,
    ) -> None:
        self.text = text
        self.where = where
        steps = parse(text, [*variables, *parameters], where)
        used = frozenset(step for step in steps if isinstance(step, str))
        self.names = used.difference(parameters)
        self.parameters = {name: parameters[name] for name in used - self.names}
        self._steps = [parameters.get(s, s) if isinstance(s, str) else s for s in steps]

    def __call__(self, **arrays: ArrayLike) -> Array:
        """A new array of the shape that all of `arrays` broadcast to. It may hold NaN or inf."""
        given = {name: np.asarray(array, dtype=np.float64) for name, array in arrays.items()}
        result = self._run(given, _apply)
        shape = np.broadcast_shapes(*(array.shape for array in given.values()))
        is_new = isinstance(self._steps[-1], Operation) and result.shape == shape
        return result if is_new else np.broadcast_to(result, shape).copy()

    def finite(self, **arrays: ArrayLike) -> Array:
        """Evaluate the formula, and raise `InputError` if any value is not finite."""
        return require_finite(self(**arrays), arrays, f"{self.where}: {quoted(self.text)}")

    def profiles(self, name: str, points: Array) -> list[Array]:
        """The values of the largest parts of the formula that depend on one variable alone.

        In `exp(-(x - 0.3)**2 - y**2)` the part for `x` is `-(x - 0.3)**2`.
        """
        found: list[Array] = []

        def apply(operation: Operation, operands: list[Array | None]) -> Array | None:
            known = [operand for operand in operands if operand is not None]
            if len(known) == len(operands):
                return _apply(operation, known)
            found.extend(operand for operand in known if operand.ndim)
            return None

        whole = self._run(dict.fromkeys(self.names) | {name: points}, apply)
        return [whole] if whole is not None and whole.ndim else found

    def landmarks(self, name: str, points: Array) -> list[int]:
        """The indices of the inner `points` where one of the `profiles` peaks, vanishes or jumps.

        A bump or a box is centred or bounded there, however narrow it is.
        """
        indices = {index for part in self.profiles(name, points) for index in _extremes(part)}
        return sorted(indices - {0, len(points) - 1})

    def crossings(self, name: str, points: Array) -> Array:
        """Where a part of a formula in one variable changes sign, or passes the operand beside it.

        The places are interpolated between the ascending `points`. Only there can a feature be so
        narrow that it falls between them, as `abs(x - 0.3) < 1e-9` does.
        """
        found = [np.empty(0)]

        def apply(operation: Operation, operands: list[Array]) -> Array:
            for part in (*operands, *(a - b for a, b in pairwise(operands))):
                part = np.broadcast_to(part, points.shape)
                i = np.flatnonzero(np.sign(part[:-1]) * np.sign(part[1:]) < 0)
                found.append(points[i] + np.diff(points)[i] / (1 - part[i + 1] / part[i]))
            return _apply(operation, operands)

        self._run({name: points}, apply)
        places = np.unique(np.concatenate(found))
        return places[np.isfinite(places)]

    def nonlinear_parts(self) -> Iterator[tuple["Formula", bool]]:
        """Each part that ends in an operation which could jump, kink or make something narrow.

        With it comes whether it lies in no other such part.
        """
        starts: list[int] = []
        spans: list[range] = []
        for index, step in enumerate(self._steps):
            if not isinstance(step, Operation):
                starts.append(index)
                continue
            last = self._steps[starts[-1] : index]
            del starts[len(starts) - step.arity + 1 :]
            if not _is_polynomial(step, last):
                spans.append(range(starts[-1], index + 1))
        for span in spans:
            part = copy(self)
            part._steps = self._steps[span.start : span.stop]
            part.names = self.names.intersection(part._steps)
            yield part, not any(span.stop < other.stop and span.start in other for other in spans)

    def or_larger(self, other: "Formula") -> "Formula":
        """The formula `max(self, other)`, which has a kink wherever the two cross."""
        larger = copy(self)
        larger._steps = [*self._steps, *other._steps, Operation(np.maximum, 2)]
        larger.names = self.names | other.names
        return larger

    def trace(self, **arrays: ArrayLike) -> list[Array]:
        """The values of all the operations in turn, and the differences of what they compare."""
        found: list[Array] = []
        for function, operands, values in self._applied(arrays):
            if function not in _INFIX:
                with np.errstate(all="ignore"):
                    found += (a - b for a, b in combinations(operands, 2))
            found.append(values)
        return [own for own in found if own.ndim]

    def operands(self, **arrays: ArrayLike) -> list[Array]:
        """The operands of the last operation, and of every function, comparison and product."""
        *inner, (_, last, _) = self._applied(arrays)
        kept = (own for step, own, _ in inner if step is np.multiply or step not in _INFIX)
        return [own for own in chain(*kept, last) if own.ndim]

    def _applied(self, arrays: Mapping[str, ArrayLike]) -> list[tuple[object, list[Array], Array]]:
        """The function of each operation in turn, with its operands and its values."""
        found: list[tuple[object, list[Array], Array]] = []

        def apply(operation: Operation, operands: list[Array]) -> Array:
            found.append((operation.function, operands, _apply(operation, operands)))
            return found[-1][-1]

        self._run({name: np.asarray(own) for name, own in arrays.items()}, apply)
        return found

    def _run(self, given: Mapping[str, Any], apply: Callable[[Operation, list[Any]], Any]) -> Any:
        stack: list[Any] = []
        with np.errstate(all="ignore"):
            for step in self._steps:
                if isinstance(step, Operation):
                    stack[-step.arity :] = [apply(step, stack[-step.arity :])]
                else:
                    stack.append(given[step] if isinstance(step, str) else np.array(step))
        return stack.pop()


def _apply(operation: Operation, operands: list[Array]) -> Array:
    return np.asarray(operation.function(*operands), dtype=np.float64)


def _is_polynomial(operation: Operation, last: Sequence[Step | float]) -> bool:
    """Whether an operation is a polynomial of low degree. The steps give its `last` operand."""
    if operation.function is np.divide:
        return not any(isinstance(step, str) for step in last)
    if operation.function is np.power:
        return len(last) == 1 and last[0] in range(9)
    return operation.function in ARITHMETIC


def _extremes(profile: Array) -> list[int]:
    profile = np.nan_to_num(profile, posinf=1e300, neginf=-1e300)
    extremes = [np.argmin(profile), np.argmax(profile), np.argmin(np.abs(profile))]
    if len(jumps := np.flatnonzero(np.diff(profile))) <= 4:
        extremes += [*jumps, *(jumps + 1)]
    return list(map(int, extremes))


def require_finite(values: Array, arguments: Mapping[str, ArrayLike], what: str) -> Array:
    """`values`, or an `InputError` with the first `arguments` at which they are not finite."""
    finite = np.isfinite(values)
    if finite.all():
        return values
    first = np.unravel_index(np.argmin(finite), values.shape)
    point = ", ".join(
        f"{name} = {np.broadcast_to(array, values.shape)[first]:.9g}"
        for name, array in arguments.items()
    )
    raise InputError(f"{what} is not finite: it is {values[first]} at {point}")


def axis_formula(
    text: str, axis: int, where: str, parameters: Parameters = NO_PARAMETERS
) -> Callable[[Array], Array]:
    """A finite function of one axis's coordinate, which is called `x` or by the axis's letter."""
    letter = AXIS_NAMES[axis]
    formula = Formula(text, sorted({"x", letter}), where, parameters)
    if len(formula.names) > 1:
        raise InputError(
            f"{where}: {quoted(text)} uses both x and {letter}, but it may depend only on the "
            f"coordinate of its own axis, {letter}"
        )
    (name,) = formula.names or {letter}
    return lambda points: formula.finite(**{name: points})
