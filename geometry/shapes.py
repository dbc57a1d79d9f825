"""Ready-made meshes, each the same on every machine."""

from .grids import ball, box, capsule, cylinder, ellipsoid, torus

__all__ = ["ball", "box", "capsule", "cylinder", "ellipsoid", "torus"]
