"""Each rule in each number system, and the documented list of rules."""

import re
from pathlib import Path

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax import lax
from jax.extend.core import Primitive, primitives
from jax.scipy import special
from numpy.testing import assert_allclose

from hydrostat import derivatives
from hydrostat.derivatives import accelerated, complex_step, control_flow, interpreter, linear

SAME_NAME = "acos asin asinh atan atanh cos cosh exp expm1 log log1p sin sinh sqrt tan tanh cbrt"
CONTINUED = {name: (getattr(lax, name), getattr(mpmath, name)) for name in SAME_NAME.split()} | {
    "acosh": (lambda x: lax.acosh(x + 1), lambda x: mpmath.acosh(x + 1)),
    "exp2": (lax.exp2, lambda x: 2**x),
    "log2": (jnp.log2, lambda x: mpmath.log(x, 2)),
    "logistic": (lambda x: lax.logistic(-x), lambda x: 1 / (1 + mpmath.exp(x))),
    "rsqrt": (lax.rsqrt, lambda x: x**-0.5),
    "square": (lax.square, lambda x: x * x),
    "integer_pow": (lambda x: x**-3 + x**0 + x**5,) * 2,
    "pow": (lambda x: x**x + 2.0**x + (-x) ** 3.0,) * 2,
    "atan2": (
        lambda x: lax.atan2(x * x, x - 1),
        lambda x: mpmath.atan(x * x / (x - 1)) + mpmath.pi,
    ),
    "polynomial": (lambda x: jnp.polyval(np.array([2.0, 0, 1]), x), lambda x: 2 * x * x + 1),
}
FIRST_ORDER = {
    "erf": (lax.erf, mpmath.erf),
    "erfc": (lax.erfc, mpmath.erfc),
    "erf_inv": (lax.erf_inv, mpmath.erfinv),
    "lgamma": (lax.lgamma, mpmath.loggamma),
    "bessel": (special.i0, lambda x: mpmath.besseli(0, x)),
}


def exact_derivatives(f, x, order):
    with mpmath.workdps(40):
        return np.array([float(mpmath.re(d)) for d in mpmath.diffs(f, mpmath.mpf(x), order)])


@pytest.mark.parametrize("name", CONTINUED | FIRST_ORDER)
def test_elementary_functions_match_mpmath(name):
    f, reference = (CONTINUED | FIRST_ORDER)[name]
    exact = exact_derivatives(reference, 0.6, 3)
    close = {"rtol": 1e-12, "atol": 1e-13}
    assert_allclose(derivatives.taylor(f, 0.6, 3, cancellations=0), exact, **close)
    assert_allclose(derivatives.derivative(f)(0.6), exact[1], **close)
    assert_allclose(derivatives.derivative(f, 2, accelerated=False)(0.6), exact[2], **close)
    if name in CONTINUED:
        coarse = derivatives.derivative(f, accelerated=False, step=0.25)(0.6)
        assert_allclose(coarse, float(reference(mpmath.mpc(0.6, 0.25)).imag) / 0.25, **close)


# Smooth and bounded for all real arguments, so that any composition is well posed.
BLOCKS = [
    lambda m, a, b: m.sin(a) * m.cos(b),
    lambda m, a, b: m.exp(-a * a) - b / 2,
    lambda m, a, b: a / (2 + b**2),
    lambda m, a, b: m.log(1 + a * a + m.tanh(b) ** 2),
    lambda m, a, b: m.sqrt(3 + m.sin(a + b)),
    lambda m, a, b: m.atan(a - 2 * b),
    lambda m, a, b: (2 + m.cos(a)) ** m.sin(b),
    lambda m, a, b: abs(m.sin(a) - 2) * m.asinh(b),
]


@given(
    st.lists(st.tuples(st.sampled_from(BLOCKS), st.integers(0, 3)), min_size=2, max_size=4),
    st.integers(-200, 200).map(lambda n: n / 100),
)
def test_random_compositions_match_mpmath(program, x):
    def f(x, module=jnp):
        values = [x]
        for block, other in program:
            values.append(block(module, values[-1], values[other % len(values)]))
        return values[-1]

    exact = exact_derivatives(lambda x: f(x, mpmath), x, 4)
    close = {"rtol": 1e-10, "atol": 1e-11}
    assert_allclose(derivatives.taylor(f, x, 4, cancellations=0), exact, **close)
    assert_allclose(derivatives.derivative(f, accelerated=False)(x), exact[1], **close)


PLACES = np.array([0, 2, 0])
ARRAY_PROGRAMS = {
    "layout": lambda x: jnp.pad(jnp.tile(jnp.stack(jnp.split(x, 2)).T, 2), 1, constant_values=x[0]),
    "dynamic": lambda x: lax.dynamic_update_slice(x, lax.dynamic_slice(x, [x.argmax()], [2]), [1]),
    "cumulative": lambda x: jnp.cumsum(x) * lax.cummax(x) + jnp.cumprod(x) + x.prod(),
    "selection": lambda x: lax.top_k(x, 2)[0] * lax.clamp(x[0], x[2], x[1]) + x[1] % x[2],
    "two keys": lambda x: lax.sort((jnp.floor(x), -x, x**2), num_keys=2)[2],
    "scatters": lambda x: x.at[PLACES].max(x[1:]) + x.at[PLACES[:2]].set(x[2:]),
    "convolution": lambda x: jnp.convolve(x, x[:2]),
    "while": lambda x: lax.while_loop(lambda c: c.sum() < 30, lambda c: c * x + 1, jnp.ones(4)),
    "solve": lambda x: jnp.linalg.solve(x.reshape(2, 2), x[:2] ** 2),
    "cholesky": lambda x: jnp.linalg.cholesky(jnp.diag(x[:2] + 2) + x[2]),
    "softplus": jax.nn.softplus,
}


@pytest.mark.parametrize("name", ARRAY_PROGRAMS)
def test_array_operations_match_nested_forward_mode(name):
    def f(t):
        return ARRAY_PROGRAMS[name](np.array([0.7, 1.9, 0.4, 1.2]) + t * t * np.arange(1, 5) + t)

    def all_routes(t):
        ours = derivatives.derivative(f, 2), derivatives.derivative(f, 2, accelerated=False)
        return jax.jacfwd(jax.jacfwd(f))(t), *(route(t) for route in ours)

    expected, *results = jax.jit(all_routes)(0.05)
    for result in results:
        assert_allclose(result, expected, rtol=1e-12, atol=1e-13)


def documented_primitives():
    page = (Path(__file__).parents[2] / "docs" / "derivatives.md").read_text()
    rows = re.findall(r"^\| ([\w -]+) \|.*\|(.*`.*)\|$", page.split("## Primitives")[1], re.M)
    return {group: set(re.findall(r"`([\w-]+)`", names)) for group, names in rows}


def test_the_documented_primitives_are_the_implemented_ones():
    table = documented_primitives()
    first_order = complex_step.FIRST_ORDER_ONLY - set(control_flow.RULES)
    assert table["Control flow"] == set(control_flow.RULES)
    assert table["Piecewise linear"] == set(linear.RULES)
    assert table["Stepwise"] == interpreter.STEPWISE
    assert table["First-order rule"] == first_order
    assert table["Analytic"] == set(accelerated.RULES) - first_order - {"abs", "custom_promotion"}


def test_every_public_primitive_of_jax_is_documented():
    modules = primitives, lax, lax.linalg
    members = [member for module in modules for member in vars(module).values()]
    names = {member.name for member in members if isinstance(member, Primitive)}
    assert len(names) > 150
    assert not names.difference(*documented_primitives().values())
