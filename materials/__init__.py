"""What bodies are made of: energy densities, and the muscle fibers that run through them."""

from . import layouts
from .composites import ExampleBased, Piecewise, Reinforced
from .fibers import Fiber
from .hookean import Corotated, StVK
from .material import Custom, InvariantMaterial, Material
from .neo_hookean import NeoHookean, StableNeoHookean, VolumePreserving
from .rubbers import ArrudaBoyce, Fung, MooneyRivlin, Ogden, Polynomial, Yeoh

__all__ = [
    "ArrudaBoyce",
    "Corotated",
    "Custom",
    "ExampleBased",
    "Fiber",
    "Fung",
    "InvariantMaterial",
    "Material",
    "MooneyRivlin",
    "NeoHookean",
    "Ogden",
    "Piecewise",
    "Polynomial",
    "Reinforced",
    "StVK",
    "StableNeoHookean",
    "VolumePreserving",
    "Yeoh",
    "layouts",
]
