"""Muscle-driven soft bodies in JAX. Importing the package turns on float64."""

from . import _settings  # noqa: F401  (first, before anything makes an array)

# isort: split
from . import contact, derivatives, materials
from .contact import Obstacle, Plane
from .control import Controller, Goal, Keyframes, Scene, animate, goals, optimizers
from .geometry import Mesh, MeshError, shapes
from .materials import Fiber, layouts
from .simulator import (
    Body,
    Run,
    RunError,
    SolveError,
    State,
    World,
    load_run,
    measures,
    simulate,
    step,
)
