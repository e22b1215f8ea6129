"""Measuring a result's error by routes that share no approximation with the solver.

The operator is built again here from its definition, so that a slip in either copy shows. A *mode*
is an eigenvector of the operator, but an argument `mode` numbers a tensor's axes, as everywhere.
`routes` chooses among three ways:

- `mode_errors`: where each mode is a problem of its own, compare with its exact solution.
- `solving_again`: otherwise solve again, on the full grid or in the subspaces of a `hierarchy`.
  `reference_solve` does that for any `Operator` of `state_equation`, with or without time, and
  `dual_newton` is its one optimiser. A new operator needs an `Operator`, a branch in
  `reference_solve` that builds it, and its cost in `limits`.
- `residuals`: for steady regions, residuals on exact modes bound the error of that second solve.
  Where it would be too large, they can still refute the result.

An input without a grid is always solved again, on `meshes` whose axes are each a `panel_pencil`.
"""

from fracmpi.verification.entry import verify
from fracmpi.verification.verdict import Verification

__all__ = ["Verification", "verify"]
