"""Derivatives of any JAX program by the complex step and its relatives; no physics.

One interpreter walks a traced program, and a number system says what each operation does.
"""

from .promotion import custom_promotion, sealed
from .transforms import directional, hessian, hvp, jacobian, value_gradient_hessian

__all__ = [
    "custom_promotion",
    "directional",
    "hessian",
    "hvp",
    "jacobian",
    "sealed",
    "value_gradient_hessian",
]
