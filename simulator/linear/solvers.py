"""The linear solvers that `World(solver=...)` takes, and what one of your own is handed."""

from ...support.fusion import runs_on_cpu
from .direct import Direct, Hybrid
from .interface import LinearSolver
from .iterative import Device, NewtonCG
from .matrix import Matrix, Sparsity

__all__ = ["Device", "Direct", "Hybrid", "LinearSolver", "Matrix", "NewtonCG", "Sparsity"]


def resolve(solver: str | LinearSolver) -> LinearSolver:
    """The solver that an alias stands for on this hardware."""
    on_cpu = runs_on_cpu()
    aliases = {
        "auto": Hybrid if on_cpu else Device,
        "direct": Direct,
        "device": Device,
        "newton_cg": NewtonCG,
    }
    if isinstance(solver, str) and solver in aliases:
        solver = aliases[solver]()
    if not isinstance(solver, LinearSolver):
        raise ValueError(
            f"Unknown solver {solver!r}; choose from {', '.join(aliases)}, or give an instance "
            "such as hs.solvers.Direct()."
        )
    if isinstance(solver, Direct) and not on_cpu:
        raise ValueError("solver='direct' runs on the CPU only; use 'device' or 'auto'.")
    return solver
