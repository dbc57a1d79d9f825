"""The step's sparse symmetric matrix, and the solvers for it."""
