"""Derivatives of any order, against published values and mpmath."""

import math

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

from hydrostat.derivatives import derivative, partial_derivative, taylor

both_modes = pytest.mark.parametrize("accelerated", [True, False])


def luo(x, module=jnp):
    return module.exp(x) / (x**4 + x**2 + 1)


def moler(x):
    return jnp.exp(x) / (jnp.cos(x) ** 3 + jnp.sin(x) ** 3)


def three_variables(x, module=jnp):
    return module.exp(x[0] * x[1]) * module.sin(x[2]) / x[0]


def exact_partial(point, indices):
    orders = np.bincount(indices, minlength=3).tolist()
    return float(mpmath.diff(lambda *x: three_variables(x, mpmath), tuple(point), orders))


@both_modes
def test_six_derivatives_of_luos_function(accelerated):
    exact = [float(d) for d in mpmath.diffs(lambda x: luo(x, mpmath), 4, 6)]
    results = [derivative(luo, order, accelerated=accelerated)(4.0) for order in range(7)]
    assert_allclose(results, exact, rtol=1e-12)
    assert_allclose(results[1], 0.0065931831944383817, rtol=1e-14)
    assert_allclose(taylor(luo, 4.0, 6), exact, rtol=1e-12)


@pytest.mark.parametrize(
    ("step", "expected"),
    [
        (None, 3.1017663938360515),
        (0.1, 3.144276040634557),
        (0.01, 3.102180075411269),
        (0.001, 3.101770529535846),
    ],
)
def test_molers_table(step, expected):
    assert_allclose(derivative(moler, accelerated=False, step=step)(np.pi / 4), expected, 2e-15)


@pytest.mark.parametrize("x", [1e-140, 1e-30, 1e-8, 1.0, 1e8, 1e30, 1e130])
def test_the_step_suits_any_scale(x):
    def slope(f, order=1):
        return derivative(f, order, accelerated=False)(x)

    assert_allclose([slope(jnp.log), slope(jnp.sin)], [1 / x, math.cos(x)], rtol=1e-14)
    assert_allclose(slope(lambda x: 1 / x), -(x**-2), rtol=1e-12)
    assert_allclose(slope(jnp.log, 2), -(x**-2), rtol=1e-11)


def test_true_multicomplex_numbers_pass_a_point_where_the_chain_rule_fails():
    def f(x):
        return jnp.log(1 - jnp.sqrt((x - 1) ** 2)) ** 2

    assert np.isnan(jax.grad(f)(1.0))
    assert_allclose([derivative(f, n, accelerated=False)(1.0) for n in (1, 2)], [0, 2], atol=1e-14)


@both_modes
def test_a_float_power_at_zero(accelerated):
    results = [derivative(lambda x: x**2.0, n, accelerated=accelerated)(0.0) for n in (1, 2, 3)]
    assert_allclose(results, [0, 2, 0], atol=1e-14)


@both_modes
def test_mixed_partials(accelerated):
    point, indices = np.array([0.7, -0.4, 1.1]), (0, 2, 0)
    result = partial_derivative(three_variables, indices, accelerated=accelerated)(point)
    assert_allclose(result, exact_partial(point, indices), rtol=1e-12)


def test_taylor_in_several_variables():
    point = np.array([0.7, -0.4, 1.1])
    tensors = jax.jit(lambda x: taylor(three_variables, x, 4, cancellations=0))(point)
    assert [tensor.shape for tensor in tensors] == [(3,) * k for k in range(5)]
    assert_allclose(tensors[0], three_variables(point, np))
    for indices in [(1,), (2, 0), (1, 1, 1), (2, 1, 0), (0, 1, 0, 2), (2, 2, 2, 2)]:
        assert_allclose(tensors[len(indices)][indices], exact_partial(point, indices), rtol=1e-11)


@pytest.mark.parametrize(
    ("f", "x", "expected"),
    [
        (lambda t: jnp.sin(t) / t, 0.0, [1, 0, -1 / 3, 0, 1 / 5]),
        (lambda t: (1 - jnp.cos(t)) / t**2, 0.0, [1 / 2, 0, -1 / 12, 0, 1 / 30]),
        (lambda t: (jnp.sin(t) / t - 1) / t, 0.0, [0, -1 / 6, 0, 1 / 20]),
        (lambda t: jnp.exp(jnp.log1p(t) / t - 1), 0.0, [1, -1 / 2, 11 / 12]),
        (lambda t: jnp.sin(jnp.pi * t) / (t - 1), 1.0, [-np.pi, 0, np.pi**3 / 3]),
    ],
)
def test_zero_over_zero_is_resolved(f, x, expected):
    assert_allclose(taylor(f, x, len(expected) - 1), expected, atol=1e-14)


def test_what_cannot_be_resolved_is_not_finite():
    assert not np.isfinite(taylor(lambda t: jnp.sin(t) / t**2, 0.0, 1)).any()
    assert not np.isfinite(taylor(lambda t: jnp.sin(t**5) / t**5, 0.0, 1)).any()
    assert np.isnan(taylor(lambda t: (jnp.sin(t) / t - 1) / t, 0.0, 2, cancellations=1)[2])
    assert_allclose(taylor(lambda t: jnp.sin(t**5) / t**5, 0.0, 1, cancellations=5), [1, 0])


def test_zero_over_zero_in_several_variables():
    def f(p):
        return jnp.stack([jnp.sin(p[0]) / p[0] * jnp.exp(p[1]), p[0] * p[1] / (p @ p)])

    value, slope, bend = jax.jit(lambda p: taylor(f, p, 2, cancellations=2))(np.zeros(2))
    assert_allclose([value[0], *slope[0], *bend[0].ravel()], [1, 0, 1, -1 / 3, 0, 0, 1], atol=1e-13)
    assert np.isnan(value[1])  # Its limit depends on the direction.


def test_under_jit_and_vmap():
    def sinc(t):
        return jnp.sin(t) / t

    def routes(t):
        second = derivative(sinc, 2, accelerated=False), partial_derivative(sinc, [(), ()])
        return taylor(sinc, t, 2, cancellations=1), [route(t) for route in second]

    series, others = jax.jit(jax.vmap(routes))(np.array([0.0, 2.0]))
    exact = [float(d) for d in mpmath.diffs(mpmath.sinc, 2, 2)]
    assert_allclose(series, [[1, 0, -1 / 3], exact], atol=1e-15)
    assert_allclose([other[1] for other in others], exact[2], rtol=1e-13)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: derivative(jnp.sin, -1), "integer from 0 to 64"),
        (lambda: derivative(jnp.sin, 1.5), "integer from 0 to 64"),
        (lambda: derivative(jnp.sin, 9, accelerated=False), "integer from 0 to 8"),
        (lambda: derivative(jnp.sin)(np.ones(2)), "must be a scalar"),
        (lambda: taylor(jnp.sin, 4, 2), r"4\.0, not 4"),
        (lambda: taylor(jnp.sum, np.ones(100), 5), "too large"),
        (lambda: partial_derivative(jnp.sum, [3])(np.ones(3)), "out of bounds"),
        (lambda: partial_derivative(jnp.sum, [0])(np.eye(3)), "one entry of x"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises((TypeError, ValueError, IndexError), match=message):
        call()
