"""Muscle-driven soft bodies in JAX. Importing the package turns on float64."""

from . import _settings  # noqa: F401  (first, before anything makes an array)

# isort: split
from . import contact, derivatives, materials, viewer
from .cli import run_script as main
from .contact import Obstacle, Plane
from .control import (
    Controller,
    Estimate,
    Goal,
    KalmanFilter,
    Keyframes,
    Path,
    Phase,
    Probe,
    Scene,
    animate,
    events,
    goals,
    jump,
    optimizers,
)
from .geometry import (
    Mesh,
    MeshError,
    MeshWarning,
    inspect_mesh,
    load_mesh,
    load_points,
    load_surface,
    shapes,
    tetrahedralise,
)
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
from .viewer import Editor, export, picture, plot

__all__ = [
    "Body",
    "Controller",
    "Editor",
    "Estimate",
    "Fiber",
    "Goal",
    "KalmanFilter",
    "Keyframes",
    "Mesh",
    "MeshError",
    "MeshWarning",
    "Obstacle",
    "Path",
    "Phase",
    "Plane",
    "Probe",
    "Run",
    "RunError",
    "Scene",
    "SolveError",
    "State",
    "World",
    "animate",
    "contact",
    "derivatives",
    "events",
    "export",
    "goals",
    "inspect_mesh",
    "jump",
    "layouts",
    "load_mesh",
    "load_points",
    "load_run",
    "load_surface",
    "main",
    "materials",
    "measures",
    "optimizers",
    "picture",
    "plot",
    "shapes",
    "simulate",
    "step",
    "tetrahedralise",
    "viewer",
]
