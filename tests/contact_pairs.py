"""Point-triangle and edge-edge pairs on every geometric branch, and derivatives over them."""

import functools

import ipctk
import jax
import numpy as np

POINT_TRIANGLE = ("P_T0", "P_T1", "P_T2", "P_E0", "P_E1", "P_E2", "P_T")
EDGE_EDGE = (
    *("EA0_EB0", "EA0_EB1", "EA1_EB0", "EA1_EB1"),
    *("EA_EB0", "EA_EB1", "EA0_EB", "EA1_EB", "EA_EB"),
)
BRANCHES = POINT_TRIANGLE + EDGE_EDGE
"""The IPC Toolkit's names for the nearest features."""


@functools.cache
def on_branch(branch, count=8):
    """Random pairs (count, 4, 3) that the IPC Toolkit puts on this branch."""
    kind = getattr(ipctk, f"{primitives(branch)}_distance_type")
    rng, found = np.random.default_rng(BRANCHES.index(branch)), []
    while len(found) < count:
        if kind(*(points := rng.normal(size=(4, 3)))).name == branch:
            found.append(points)
    return np.array(found)


def primitives(branch):
    return "edge_edge" if branch in EDGE_EDGE else "point_triangle"


def toolkit_derivatives(name, *arguments):
    """The value, gradient and Hessian of one of the IPC Toolkit's functions."""
    return [getattr(ipctk, name + order)(*arguments) for order in ("", "_gradient", "_hessian")]


def with_derivatives(function):
    """Compile `function(points (4, 3, 1), ...) -> (1,)` to a value, gradient (12,) and Hessian."""

    def scalar(flat, *rest):
        return function(flat.reshape(4, 3, 1), *rest)[0]

    @jax.jit
    def all_three(points, *rest):
        return [f(points.ravel(), *rest) for f in (scalar, jax.grad(scalar), jax.hessian(scalar))]

    return all_three


def assert_all_close(found, expected, tolerance=1e-9):
    """Each array agrees with its counterpart, relative to that one's largest entry."""
    for ours, theirs in zip(found, expected, strict=True):
        atol = tolerance * np.abs(theirs).max()
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=atol, equal_nan=False)
