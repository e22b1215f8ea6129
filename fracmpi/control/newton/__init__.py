"""The optimiser for bounds and sparsity: a semismooth Newton method for the dual problem.

The iterate is the misfit (`dual`). Its adjoint over gamma is the control's "argument", and the
control is the proximal map of that. The map acts point by point, which a large grid cannot afford,
so it is applied only at the nodes of a quadrature rule on each axis (`at_nodes`).

`certificate` bounds the errors of an iterate. It compresses the control (`compressed_control`),
solves for its state and adjoint afresh (`state_and_adjoint`), and measures what the nodes miss
(`quadrature_error`). A "majorant" is a cheap operator along one axis that is no smaller than S, and
tells how far S damps such rough errors. `step` extends the bases and splits the rules accordingly.
"""
