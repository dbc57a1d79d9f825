"""Meshes: read them, check them, build them and fill surfaces with tets.

Everything here is NumPy on the host, so it may be called while JAX is tracing.
"""

from . import shapes
from .errors import MeshError
from .mesh import Mesh

__all__ = ["Mesh", "MeshError", "shapes"]
