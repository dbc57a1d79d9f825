"""Functions that bring their own rules: custom JVPs and VJPs, solves and promotions."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.custom_derivatives import SymbolicZero
from numpy.testing import assert_allclose

from hydrostat import derivatives

X = np.array([0.7, 1.3, 0.4])
both_modes = pytest.mark.parametrize("accelerated", [True, False])


class Diagonal(eqx.Module):
    entries: jax.Array
    count: jax.Array
    power: int = eqx.field(static=True)


def apply(matrix, vector):
    return matrix.entries**matrix.power * vector


def promoted_apply(calls, factor=1.0):
    def rule(args, imaginary):
        (matrix, vector), (change, vector_change) = args, imaginary
        calls.append((change.entries is None, change.count is None, vector_change is None))
        slope = matrix.power * matrix.entries ** (matrix.power - 1)
        result = 0 if change.entries is None else slope * change.entries * vector
        return factor * (result + (0 if vector_change is None else apply(matrix, vector_change)))

    return derivatives.custom_promotion(apply, rule)


def foreign_division(top, bottom):
    shape = jax.ShapeDtypeStruct(top.shape, top.dtype)
    divide = lambda a, b: np.asarray(a) / np.asarray(b)  # noqa: E731
    return jax.pure_callback(divide, shape, top, bottom, vmap_method="broadcast_all")


def implicit_loss(multiply):
    """Two steps of y <- (x y)^(1/3), differentiated through an opaque solve."""

    @jax.custom_jvp
    def root(x):
        return lax.stop_gradient(jnp.cbrt(x))

    @root.defjvp
    def _(primals, tangents):
        y = derivatives.sealed(root)(*primals)
        matrix, factor = Diagonal(y, jnp.array(3), 2), lax.stop_gradient(y**2)
        return y, lax.custom_linear_solve(
            lambda v: multiply(matrix, v),
            tangents[0] / 3,
            lambda _, b: foreign_division(b, factor),
            symmetric=True,
        )

    return lambda x: lax.scan(lambda y, _: (root(x * y), None), x, length=2)[0].prod()


@both_modes
def test_an_implicit_step_with_a_promoted_matrix_and_an_opaque_solver(accelerated):
    calls = []
    hessian = derivatives.hessian(implicit_loss(promoted_apply(calls)), accelerated=accelerated)
    value, p = np.prod(X) ** (5 / 9), 5 / 9
    expected = value * (p * p * np.outer(1 / X, 1 / X) - p * np.diag(X**-2))
    assert_allclose(jax.jit(hessian)(X), expected, rtol=1e-13)
    assert set(calls) == ({(False, True, True)} if accelerated else set())


def test_sealing_keeps_a_rule_inside_scan_for_jax_too():
    loss = implicit_loss(apply)
    assert_allclose(jax.jit(jax.hessian(loss))(X), jax.jit(derivatives.hessian(loss))(X))


def test_only_the_accelerated_step_uses_a_promotion_even_under_vmap():
    doubled = promoted_apply([], factor=2.0)

    def f(x):
        return jax.vmap(lambda v: doubled(Diagonal(x, jnp.array(1), 2), v))(jnp.eye(3)).sum(0)

    exact = np.diag(2 * X)
    assert_allclose(f(X), X**2)
    assert_allclose(jax.jit(derivatives.jacobian(f))(X), 2 * exact)
    for transform in (jax.jacfwd(f), jax.jacrev(f), derivatives.jacobian(f, accelerated=False)):
        assert_allclose(jax.jit(transform)(X), exact)


def test_a_promoted_function_can_be_transposed():
    multiply, matrix = promoted_apply([]), Diagonal(jnp.array(X), jnp.array(1), 2)
    assert_allclose(jax.linear_transpose(lambda v: multiply(matrix, v), X)(X)[0], X**3)


def test_a_promotion_refuses_a_traced_closure_and_a_misshapen_rule():
    with pytest.raises(ValueError, match="closes over a traced array"):
        jax.jit(lambda x: derivatives.custom_promotion(lambda y: x * y, None)(x))(X)
    with pytest.raises(ValueError, match=r"returned shape \(\) for a result of shape \(3,\)"):
        derivatives.jacobian(derivatives.custom_promotion(jnp.sin, lambda *_: 1.0))(X)


def test_unperturbed_inputs_reach_a_rule_as_symbolic_zeros():
    seen = []

    @jax.custom_jvp
    def scale(x, factor, count):
        return x * factor, count + 1

    def rule(primals, tangents):
        seen.append([isinstance(tangent, SymbolicZero) for tangent in tangents])
        return scale(*primals), (tangents[0] * primals[1], tangents[2])

    scale.defjvp(rule, symbolic_zeros=True)
    value, slope = derivatives.directional(lambda x: scale(x, jnp.cos(0.0) * 2, 4), X, X)
    assert seen == [[False, True, True]]
    assert (value[1], slope[1]) == (5, 0)
    assert_allclose(slope[0], 2 * X)


def test_a_rule_that_closes_over_a_perturbed_value_is_refused():
    def f(x):
        inner = jax.custom_jvp(lambda y: x * y)
        inner.defjvp(lambda primals, tangents: (primals[0], tangents[0]))
        return inner(x)

    with pytest.raises(NotImplementedError, match="Pass that value as an argument"):
        derivatives.jacobian(f)(X)


def test_a_custom_vjp_is_differentiated_by_its_rule():
    exp = jax.custom_vjp(lambda x: lax.stop_gradient(jnp.exp(x)))
    exp.defvjp(lambda x: (exp(x),) * 2, lambda y, cotangent: (y * cotangent,))
    assert_allclose(derivatives.hessian(lambda x: exp(x).sum())(X), np.diag(np.exp(X)))


@both_modes
def test_a_solver_may_factorise_a_perturbed_matrix_in_foreign_code(accelerated):
    def f(x):
        inverse = foreign_division(jnp.ones(3), x)
        return lax.custom_linear_solve(
            lambda v: x * v, jnp.ones(3), lambda _, b: (inverse * b, 7), has_aux=True
        )[0]

    assert_allclose(derivatives.jacobian(f, accelerated=accelerated)(X), np.diag(-(X**-2)))


@both_modes
def test_a_poisoned_rule_poisons_the_hessian(accelerated):
    failed = jax.custom_jvp(lambda x: x)
    failed.defjvp(lambda primals, tangents: (failed(*primals), tangents[0] * jnp.nan))
    hessian = derivatives.hessian(lambda x: jnp.sum(failed(x) ** 2), accelerated=accelerated)
    assert np.isnan(hessian(X)).all()
