"""Muscle-driven soft bodies in JAX. Importing the package turns on float64."""

from . import _settings  # noqa: F401, I001  (must run before anything makes an array)
from . import contact, derivatives, materials
from .contact import Obstacle, Plane
from .geometry import Mesh, MeshError, shapes
from .materials import Fiber, layouts
from .simulator import Body, Run, RunError, SolveError, State, World, load_run, step
