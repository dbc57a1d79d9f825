"""The world, its state, the time step with its derivatives, and stored runs."""

from . import measures, reduced
from .body import Body
from .recording import simulate
from .run import Run, RunError
from .state import State
from .status import SolveError
from .stepping import step
from .storage import load_run
from .world import World

__all__ = [
    "Body",
    "Run",
    "RunError",
    "SolveError",
    "State",
    "World",
    "load_run",
    "measures",
    "reduced",
    "simulate",
    "step",
]
