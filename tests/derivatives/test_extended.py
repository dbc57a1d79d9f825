"""The examples of Lai and Crassidis, through JAX and through plain NumPy."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from hydrostat.derivatives import NotAnalyticWarning, extended_hessian, extended_jacobian, halley

both_routes = pytest.mark.parametrize("module", [jnp, np], ids=["jax", "numpy"])
SLOPE, BEND = -0.41447729034932807, 5.8359572373887409


def scalar_example(x, module=np):
    return module.exp(x) / module.sqrt(module.sin(x) ** 3 + module.cos(x) ** 3)


def halley_example(x, module):
    size = module.sqrt(module.sin(x) ** 4 + module.cos(x) ** 4)
    return (1 - module.exp(x)) * module.exp(3 * x) / size


@both_routes
def test_default_steps(module):
    f = partial(scalar_example, module=module)
    wrap = jax.jit if module is jnp else lambda g: g
    assert_allclose(wrap(extended_jacobian(f))(-0.5), SLOPE, rtol=1e-14)
    assert_allclose(wrap(extended_hessian(f))(-0.5), BEND, rtol=1e-11)


@pytest.mark.parametrize(
    ("transform", "angle", "orders"),
    [
        (extended_jacobian, 90, [2, 4, 6]),
        (extended_jacobian, 45, [2, 4, 6]),
        (extended_jacobian, 120, [4, 6, 10]),
        (extended_hessian, 90, [2, 4, 6]),
        (extended_hessian, 45, [4, 8]),
        (extended_hessian, 120, [2, 6, 8]),
    ],
)
def test_each_formula_shows_its_order(transform, angle, orders):
    exact = SLOPE if transform is extended_jacobian else BEND
    for levels, order in enumerate(orders, 1):
        coarse, fine = (
            transform(scalar_example, angle=angle, levels=levels, step=step)(-0.5) - exact
            for step in (0.08, 0.04)
        )
        assert np.log2(coarse / fine) == pytest.approx(order, abs=0.2)


@both_routes
def test_two_functions_of_four_variables(module):
    def f(x):
        a, b, c, d = x
        return module.array(
            [a**2 * b * c * d**2 + b**2 * c**3 * d, a**2 * b * c**2 * d + a * b**3 * d**2]
        )

    x = np.array([5.0, 3, 6, 4])
    wrap = jax.jit if module is jnp else lambda g: g
    slopes = [[2880, 7584, 5088, 5544], [4752, 5760, 3600, 3780]]
    first = [576, 960, 480, 1440, 1728, 2992, 2496, 1296, 1572, 900]
    second = [864, 1872, 1440, 1296, 1440, 1200, 1980, 600, 900, 270]
    assert_allclose(wrap(extended_jacobian(f))(x), slopes, rtol=1e-14)
    hessians = np.asarray(wrap(extended_hessian(f))(x))
    assert_allclose(hessians[:, *np.triu_indices(4)], [first, second], rtol=1e-10)
    assert_allclose(hessians, hessians.mT)


@pytest.mark.parametrize(
    ("f", "x", "expected"),
    [
        (np.log, 1e-9, -1e18),
        (np.log, 1e9, -1e-18),
        (np.exp, 1e-17, 1),
        (np.cos, 1e-9, -1),
        (np.cos, 0.0, -1),
        (np.sin, 1e3, -np.sin(1e3)),
        (lambda x: np.power(x, 3), 0.0, 0),
        (lambda x: np.exp(1e4 * x), 0.0, 1e8),
        (lambda x: np.cos(1e4 * x), 0.0, -1e8),
        (lambda x: np.tanh(1e6 * x), 1e-6, -2e12 * np.tanh(1) / np.cosh(1) ** 2),
        (lambda x: np.sin(x - 1) - x, 1.0, 0),
    ],
)
def test_the_hessians_step_follows_the_functions_scale(f, x, expected):
    assert_allclose(extended_hessian(f)(x), expected, rtol=1e-7, atol=0 if expected else 1e-7)


@pytest.mark.parametrize(
    ("f", "x"),
    [
        (lambda x: np.abs(x).sum(), [1.0, -2.0]),
        (lambda x: np.vdot(x, x), [0.0, 0.0]),
        (lambda x: np.linalg.norm(x) + np.sum(x), [1.0, -2.0]),
    ],
)
def test_numpy_code_that_is_not_analytic_warns(f, x):
    with pytest.warns(NotAnalyticWarning, match="not analytic"):
        extended_hessian(lambda x: f(np.asarray(x)))(np.array(x))


def test_jax_code_need_not_be_analytic():
    f, x = lambda x: jnp.abs(x) ** 3 + jax.lax.erf(x), np.array([-0.5, 2.0])
    expected = 6 * abs(x) - 4 * x * np.exp(-x * x) / np.sqrt(np.pi)
    assert_allclose(jax.jit(jax.vmap(extended_hessian(f)))(x), expected, rtol=1e-8)
    with pytest.raises(ValueError, match="continuation of 'erf'"):
        extended_hessian(f, angle=90)(1.0)


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="angle must be one of"):
        extended_jacobian(np.sin, angle=30)
    with pytest.raises(TypeError, match="real at real points"):
        extended_jacobian(lambda x: np.exp(1j * x))(1.0)
    with pytest.raises(TypeError, match="NumPy function cannot be differentiated under"):
        jax.jit(extended_jacobian(np.sin))(1.0)


@both_routes
def test_halley_finds_the_papers_root(module):
    root = halley(partial(halley_example, module=module), 5.0)
    assert abs(root.x) < 1e-15
    assert root.iterations <= 15


def test_halley_reports_failure():
    roots = jax.jit(jax.vmap(lambda c: halley(lambda x: x * x - c, 1.0)))(np.array([2.0, -2.0]))
    assert_allclose(roots.x, [np.sqrt(2), np.nan], rtol=1e-15)
    assert roots.converged.tolist() == [True, False]
    with pytest.raises(RuntimeError, match="found no root"):
        halley(lambda x: x * x + 1, 0.0)  # Halley's step is zero here too.
