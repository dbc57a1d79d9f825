import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from hydrostat.derivatives import curvature, fairness, frenet_frame, gaussian_curvature

T = np.array([0.0, 0.8, 2.5])


def helix(t, radius=2.0):
    return jnp.array([radius * jnp.cos(t), radius * jnp.sin(t), 1.5 * t])


def along(quantity, curve):
    return jax.jit(jax.vmap(lambda t: quantity(curve, t)))(T)


def test_a_helix_at_uneven_speed():
    def curve(t):
        return helix(t + t**3)

    angle = T + T**3
    cos, sin, one = np.cos(angle), np.sin(angle), np.ones(3)
    frame = along(frenet_frame, curve)
    assert_allclose(frame.tangent.T, [-0.8 * sin, 0.8 * cos, 0.6 * one], atol=1e-14)
    assert_allclose(frame.normal.T, [-cos, -sin, 0 * one], atol=1e-14)
    assert_allclose(frame.binormal.T, [0.6 * sin, -0.6 * cos, 0.8 * one], atol=1e-14)
    assert_allclose(along(curvature, curve), 2 / 2.5**2, rtol=1e-14)
    assert_allclose(along(fairness, curve), 0, atol=1e-14)


def test_the_fairness_of_a_plane_cubic_through_its_inflection():
    expected = abs(6 - 270 * T**4) / (1 + 9 * T**4) ** 3
    assert_allclose(along(fairness, lambda t: (t, t**3)), expected, rtol=1e-13)


def test_the_frame_can_be_differentiated():
    def climb(radius):
        return frenet_frame(lambda t: helix(t, radius), 0.3).binormal[2]

    assert_allclose(jax.jit(jax.grad(climb))(2.0), 1.5**2 / 2.5**3, rtol=1e-13)


def test_a_straight_path_has_an_upright_frame_with_finite_derivatives():
    def frame(heading):
        return jnp.array(frenet_frame(lambda t: heading * (t + t * t), 0.4))

    frames = jax.jit(jax.vmap(frame))(np.array([[3.0, 0, 0], [0, 0, 2]]))
    assert_allclose(frames, [np.eye(3), [[0, 0, 1], [0, -1, 0], [1, 0, 0]]], atol=1e-15)
    turn = jax.jit(jax.grad(lambda heading: frame(heading)[1, 0]))(np.array([3.0, 0, 0]))
    assert_allclose(turn, [0, -1 / 3, 0], atol=1e-15)


@pytest.mark.parametrize("ring", [0.0, 3.0], ids=["sphere", "torus"])
def test_gaussian_curvature(ring):
    def surface(u, v):
        reach = ring + 0.5 * jnp.cos(u)
        return reach * jnp.cos(v + u), reach * jnp.sin(v + u), 0.5 * jnp.sin(u)

    result = along(lambda surface, u: gaussian_curvature(surface, u, 0.3), surface)
    assert_allclose(result, np.cos(T) / (0.5 * (ring + 0.5 * np.cos(T))), rtol=1e-13)


def test_bad_curves_are_named():
    with pytest.raises(ValueError, match="no tangent here"):
        curvature(lambda t: (t**2, t**3), 0.0)
    with pytest.raises(ValueError, match="2 or 3 coordinates"):
        frenet_frame(jnp.sin, 0.0)
