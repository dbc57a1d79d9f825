"""Goals, phases, the optimisers that find the activations which reach them, and batches."""

from . import events, goals, optimizers
from .animation import animate
from .batch import Batch
from .cases import Case, load_sweep
from .controller import Controller
from .flip import flip
from .goal import Goal
from .jump import jump
from .kalman import Estimate, KalmanFilter
from .phases import Phase
from .probes import Probe
from .rollout import rollout
from .scene import Scene
from .sweep import sweep
from .targets import Keyframes, Path

__all__ = [
    "Batch",
    "Case",
    "Controller",
    "Estimate",
    "Goal",
    "KalmanFilter",
    "Keyframes",
    "Path",
    "Phase",
    "Probe",
    "Scene",
    "animate",
    "events",
    "flip",
    "goals",
    "jump",
    "load_sweep",
    "optimizers",
    "rollout",
    "sweep",
]
