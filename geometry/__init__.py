"""Meshes: read them, check them, build them and fill surfaces with tets.

Everything here is NumPy on the host, so it may be called while JAX is tracing.
"""

from . import shapes
from .errors import MeshError, MeshWarning
from .filling import tetrahedralise
from .loading import load_mesh, load_surface
from .mesh import Mesh
from .points import load_points
from .report import MeshReport, inspect_mesh
from .skin import Skin

__all__ = [
    "Mesh",
    "MeshError",
    "MeshReport",
    "MeshWarning",
    "Skin",
    "inspect_mesh",
    "load_mesh",
    "load_points",
    "load_surface",
    "shapes",
    "tetrahedralise",
]
