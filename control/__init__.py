"""Goals, phases, and the optimisers that find the muscle activations which reach them."""

from . import events, goals, optimizers
from .animation import animate
from .controller import Controller
from .goal import Goal
from .jump import jump
from .kalman import Estimate, KalmanFilter
from .phases import Phase
from .probes import Probe
from .scene import Scene
from .targets import Keyframes, Path

__all__ = [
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
    "goals",
    "jump",
    "optimizers",
]
