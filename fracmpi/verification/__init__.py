"""Measuring a result's error by routes that share no approximation with the solver.

The operator is built again here from its definition, so that a slip in either copy shows.
`routes` chooses among three ways:

- `measuring`: where each mode of the operator is a problem of its own, compare on exact modes.
- `nested`: otherwise solve again, on the full grid or in the subspaces of a `hierarchy`.
  `reference_solve` does that for any operator of `state_equation`, with or without time, and
  `dual_newton` is its one optimiser.
- `residuals`: where that is too large, steady regions can still be refuted on exact modes.
"""

from fracmpi.verification.entry import verify
from fracmpi.verification.verdict import Verification

__all__ = ["Verification", "verify"]
