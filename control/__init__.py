"""Goals, and the optimisers that find the muscle activations which reach them."""

from . import goals, optimizers
from .animation import Controller, animate
from .goal import Goal
from .kalman import Estimate, KalmanFilter
from .scene import Scene
from .targets import Keyframes

__all__ = [
    "Controller",
    "Estimate",
    "Goal",
    "KalmanFilter",
    "Keyframes",
    "Scene",
    "animate",
    "goals",
    "optimizers",
]
