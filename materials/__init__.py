"""What bodies are made of: energy densities, and the muscle fibers that run through them."""

from . import layouts
from .fibers import Fiber
from .material import InvariantMaterial, Material
from .neo_hookean import StableNeoHookean

__all__ = ["Fiber", "InvariantMaterial", "Material", "StableNeoHookean", "layouts"]
