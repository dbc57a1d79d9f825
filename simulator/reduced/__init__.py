"""Vibration modes, their derivatives, and simulation in the few coordinates that they span."""

from .dynamics import ReducedState
from .modes import Modes, modal_derivatives, response_frequency, vibration_modes
from .subspace import ReducedModel

__all__ = [
    "Modes",
    "ReducedModel",
    "ReducedState",
    "modal_derivatives",
    "response_frequency",
    "vibration_modes",
]
