"""What a solve returns, and what `load_result` reads."""

import os
from dataclasses import dataclass
from pathlib import Path

from fracmpi.errors import InputError
from fracmpi.results.field import Field
from fracmpi.results.record import Record, Spread, Usage
from fracmpi.results.writing import write_result

__all__ = ["Field", "Result", "Spread", "Usage"]


@dataclass(frozen=True, eq=False)
class Result(Record):
    """The outcome of a solve, as `solve` returns it and `load_result` reads it.

    Every process holds all of it, and nothing here is collective. A control problem has the fields
    `control`, `state`, `adjoint` and `target`, and an equation has `solution` and `target`.
    Asking for a field that the problem lacks raises `AttributeError`.

    Attributes:
        status (str): `"converged"`, or why not: `"max_iterations"`, `"max_rank"`, `"stagnation"`,
            `"rounding"` or `"not_smooth"`.
        message (str): What to do if the solve did not converge, and otherwise empty.
        warnings (tuple of str): A sentence for each likely mistake in the input, such as an entry
            that is zero on the whole grid.
        error_estimate (float): The solver's estimate of the relative L2 error of the worst field,
            against the exact solution of the discrete problem. It leaves out the grid's own error.
            Without a grid, it is against the solution of the continuous problem.
        objective (float): `misfit**2 / 2 + gamma * control_norm**2 / 2`, plus `sparsity` times the
            control's L1 norm. NaN for an equation.
        misfit (float): The L2 norm of the state minus the target, over the observation region. NaN
            for an equation.
        control_norm (float): The L2 norm of the control. NaN for an equation.
        fields (dict): The result's fields, by name.
        initial (Field or None): The initial value as it was compressed for the solve, in space
            alone. None if the problem has none.
        panels (tuple of records): For an input without a grid, each axis's `edges` and the `order`
            of its polynomials. Otherwise empty.
        case (record): The input, with its defaults filled in. Its sections and keys are attributes,
            as in `result.case.problem.gamma`.
        iterations (int): How many iterations the solver took.
        history (tuple of records): A record for each iteration, with the columns of the command
            line's log: `number`, `residual`, `true_residual`, `error_estimate` (the log's
            "iteration error"), `seconds` and `ranks`. What was not measured is NaN.
        solve_seconds (float): The time from the parsed input to the finished fields, without
            writing them.
        usage (record): The costs: the number of `processes`, `peak_memory_bytes`, `bytes_reduced`
            (summed between processes by MPI) and the dictionary `phase_seconds`. Each figure has a
            `minimum`, a `mean` and a `maximum` over the processes.
        data_digests (tuple of str): A hash of each data file if a sweep wrote the result, and
            otherwise empty.

    Example:
        >>> import fracmpi
        >>> case = {"grid": {"n": [31, 31]}, "problem": {"alpha": 0.5, "gamma": 1e-2}}
        >>> result = fracmpi.solve(case, target=lambda x, y: x * y)
        >>> result.status, result.error_estimate <= result.case.solver.tolerance
        ('converged', True)
        >>> sorted(result.fields)
        ['adjoint', 'control', 'state', 'target']
        >>> print(f"{result.objective:.4f}")
        0.0203
    """

    @property
    def converged(self) -> bool:
        """Whether every solved field is within the tolerance of the exact solution."""
        return self.status == "converged"

    @property
    def control(self) -> Field:
        """The optimal control u, a `Field`."""
        return self._field("control")

    @property
    def state(self) -> Field:
        """The state y that the control produces, a `Field`."""
        return self._field("state")

    @property
    def adjoint(self) -> Field:
        """The adjoint p, a `Field`. Where the control is unconstrained, `gamma u = beta p`."""
        return self._field("adjoint")

    @property
    def target(self) -> Field:
        """The target as it was compressed for the solve, a `Field`."""
        return self._field("target")

    @property
    def source(self) -> Field:
        """The source as it was compressed for the solve, a `Field`, if the problem has one."""
        return self._field("source")

    @property
    def solution(self) -> Field:
        """The solution of a problem whose `kind` is `"equation"`, a `Field`."""
        return self._field("solution")

    def save(self, path: str | Path, force: bool = False) -> None:
        """Write a result file, as `fracmpi solve` does. Under MPI, call it on one process only.

        The file appears whole or not at all, even if the process is killed.

        Args:
            path: The HDF5 file to write.
            force: Whether to replace a file that exists.

        Raises:
            InputError: If the file exists and `force` is false.
            FracmpiError: If the write fails. An earlier file is then intact.

        Example:
            >>> import fracmpi
            >>> case = {"grid": {"n": [15, 15]}, "problem": {"alpha": 0.5, "gamma": 1e-2}}
            >>> result = fracmpi.solve(case, target=lambda x, y: x * y)
            >>> result.save("saved.h5", force=True)
        """
        if os.path.isfile(path) and not force:
            raise InputError(f"{path} already exists; pass force=True to overwrite it")
        write_result(self, path, force)

    def _field(self, name: str) -> Field:
        if name not in self.fields:
            raise AttributeError(f"this result has no {name}; it has {', '.join(self.fields)}")
        return self.fields[name]
