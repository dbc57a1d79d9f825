"""Warns of bodies whose linear tets will lock.

A mesh has about five tets for each vertex, and a vertex can move in three directions. So if every
tet must keep its volume, few motions are left, and the body hardly bends.
"""

import warnings
from collections.abc import Sequence

import jax
import numpy as np

from ...geometry import MeshWarning
from ...materials import StableNeoHookean
from ...materials.material import LameMaterial
from ...support.arguments import is_traced
from ..energies.elasticity import Elasticity
from .body import Body

MOST_POISSON = 0.45
"""The greatest Poisson's ratio that linear tets take without a warning."""

_ROUNDING = 1e-9


def warn_of_locking(bodies: Sequence[Body], names: Sequence[str]) -> None:
    """One warning for all the bodies of a world, charged to the line that built it."""
    locking = {
        name: ratio
        for body, name in zip(bodies, names, strict=False)
        if not body.mesh.is_quadratic
        and len(body.pinned) < len(body.mesh.vertices)
        and (ratio := _greatest_poisson(body)) is not None
        and ratio > MOST_POISSON + _ROUNDING
    }
    if locking:
        culprits = " and ".join(f"{ratio:.6g} in {name!r}" for name, ratio in locking.items())
        warnings.warn(
            f"Linear tets lock at a Poisson's ratio of {culprits}: bending can be several times "
            "too stiff, even on a fine mesh. Use mesh.quadratic() of a coarser mesh, or a ratio of "
            f"at most {MOST_POISSON}.",
            MeshWarning,
            stacklevel=3,
        )


def _greatest_poisson(body: Body) -> float | None:
    """Over the body's tets, at rest. It is None if the material is traced."""
    material = body.material
    if is_traced(material):
        return None
    if isinstance(material, StableNeoHookean | LameMaterial):
        moduli = material.lame_parameters()  # These need nothing compiled.
    else:
        with jax.ensure_compile_time_eval():
            moduli = lame_parameters(Elasticity((material,), (len(body.mesh.tets),)))
    if is_traced(moduli):
        return None
    shear, lame = map(np.asarray, moduli)
    lame = np.maximum(lame, 0.0)  # A negative ratio locks no more than zero does.
    return float(np.max(lame / (2 * (lame + shear))))


lame_parameters = jax.jit(Elasticity.lame_parameters)
