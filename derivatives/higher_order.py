"""Derivatives of any order: multicomplex steps and Taylor expansions."""

import math
from collections.abc import Sequence
from functools import partial
from itertools import combinations_with_replacement
from numbers import Integral
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .accelerated import Accelerated
from .series import Series
from .steps import (
    Function,
    check_step,
    choose_step,
    imaginary_slope,
    perturb,
    real_array,
    real_scalar,
    within_domain,
)

MAX_ORDER = 64
MAX_UNITS = {True: 10, False: 8}  # By `accelerated`: each imaginary unit doubles the parts.
MAX_DIRECTIONS = 2_000
MAX_ENTRIES = 1_000_000


def derivative(
    f: Function, order: int = 1, *, accelerated: bool = True, step: float | None = None
) -> Function:
    """The derivative of f with respect to a scalar, by a multicomplex step (Luo et al. 2019).

    f^(n)(x) is the coefficient of i_1 ... i_n in f(x + h i_1 + ... + h i_n), over h^n.
    `accelerated=False` keeps all terms in h^2; the step follows the scale of x unless given.
    """
    _check_order(order, MAX_ORDER if accelerated else MAX_UNITS[False])
    check_step(step)

    def derivative_of_f(x: Any, *args: Any, **kwargs: Any) -> Any:
        x = real_scalar(x)
        function, one = lambda x: f(x, *args, **kwargs), jnp.ones_like(x)
        if accelerated and order > 1:
            return derivatives_along(function, x, one, order)[order]
        return _multicomplex_step(function, x, [one] * order, accelerated, step)

    return derivative_of_f


def partial_derivative(
    f: Function, indices: Sequence[Any], *, accelerated: bool = True, step: float | None = None
) -> Function:
    """A mixed partial derivative, by a multicomplex step with one imaginary unit per index.

    `indices=(0, 0, 2)` gives d^3 f / dx[0]^2 dx[2]. Entries of a matrix are indexed by pairs.
    """
    _check_order(len(indices), MAX_UNITS[accelerated])
    check_step(step)

    def partial_of_f(x: Any, *args: Any, **kwargs: Any) -> Any:
        x = real_array(x)
        axes = [_axis(x, index) for index in indices]
        return _multicomplex_step(lambda x: f(x, *args, **kwargs), x, axes, accelerated, step)

    return partial_of_f


def taylor(f: Function, x: Any, order: int, *, cancellations: int = 4) -> Any:
    """The derivatives 0..order of f at x, by higher-order dual numbers (Szirmay-Kalos 2021).

    For a scalar x they are stacked along a first axis. For an array x they are a tuple, whose
    entry k has the shape of f(x) followed by k times that of x.

    0/0 is resolved by l'Hopital's rule, up to `cancellations` times in succession. What cannot
    be resolved is NaN or infinite.
    """
    _check_order(order, MAX_ORDER)
    _check_order(cancellations, MAX_ORDER, "number of cancellations")
    x = real_array(x)
    along = partial(derivatives_along, f, x, order=order, cancellations=cancellations)
    if x.ndim == 0:
        return jax.tree.map(lambda *terms: jnp.stack(terms), *along(jnp.ones_like(x)))
    directions = _sample_directions(x.size, order)
    samples = jax.vmap(along, out_axes=-1)(jnp.asarray(directions, x.dtype).reshape(-1, *x.shape))
    value = f(x)
    return tuple(
        jax.tree.map(partial(_interpolate, directions, x.shape, k), samples[k], value)
        for k in range(order + 1)
    )


def derivatives_along(
    f: Function, x: Array, direction: Array, order: int, cancellations: int = 0
) -> list[Any]:
    """The derivatives 0..order of t -> f(x + t direction) at zero."""
    system = Series(max(order + cancellations, 1), cancellations)
    coefficients = perturb(system, f, x, [direction])[: order + 1]
    return [
        jax.tree.map(partial(jnp.multiply, float(math.factorial(k))), term) if k > 1 else term
        for k, term in enumerate(coefficients)
    ]


def _check_order(order: Any, limit: int, name: str = "order") -> None:
    if not isinstance(order, Integral) or not 0 <= int(order) <= limit:
        raise ValueError(
            f"The {name} must be an integer from 0 to {limit} here, not {order!r}. "
            f"The accelerated `derivative` and `taylor` go up to order {MAX_ORDER}."
        )


def _axis(x: Array, index: Any) -> Array:
    axis = np.zeros(x.shape, x.dtype)
    if np.size(index) != x.ndim:
        raise IndexError(f"The index {index} must name one entry of x, whose shape is {x.shape}.")
    axis[tuple(np.atleast_1d(index))] = 1
    return jnp.asarray(axis)


def _multicomplex_step(
    f: Function, x: Array, directions: Sequence[Array], accelerated: bool, step: float | None
) -> Any:
    """C_n = C_(n-1) + i_n C_(n-1): each unit is a complex step through the previous ones."""

    def with_unit(inner: Function, direction: Array) -> Function:
        if accelerated:
            return lambda x: perturb(Accelerated(), inner, x, [direction])[1]
        size = choose_step(x, [direction], len(directions)) if step is None else step
        return lambda x: imaginary_slope(inner, x, [direction], size)

    promoted = f
    for direction in directions:
        promoted = with_unit(promoted, direction)
    return promoted(x) if accelerated else within_domain(f(x), promoted(x))


def _monomials(variables: int, degree: int) -> np.ndarray:
    """Each monomial as a row of its factors' indices, in rising order."""
    return np.array(list(combinations_with_replacement(range(variables), degree)), int)


def _sample_directions(variables: int, order: int) -> np.ndarray:
    """Directions whose derivatives fix all partial derivatives, and one more as a check."""
    count = math.comb(variables + order - 1, order)
    if max(count, variables) > MAX_DIRECTIONS or variables**order > MAX_ENTRIES:
        raise ValueError(
            f"Order {order} in {variables} variables is too large: the limits are "
            f"{MAX_DIRECTIONS} distinct derivatives and {MAX_ENTRIES} entries. "
            "Use `partial_derivative` for the entries you need."
        )
    random = np.random.default_rng(0)
    lattice = np.eye(variables)[_monomials(variables, max(order, 1))].mean(axis=1)
    directions = np.vstack([lattice, random.normal(size=variables) / variables])
    # Along an axis a denominator may vanish altogether, so turn the lattice off the axes. Short
    # binary fractions add without rounding, which keeps the zeros of a 0/0 exact.
    turn = np.linalg.qr(random.normal(size=(variables, variables)))[0]
    return np.round(directions @ turn * 4096) / 4096


def _interpolate(
    directions: np.ndarray, shape: tuple[int, ...], k: int, samples: Array, value: Array
) -> Array:
    """The symmetric tensor T of order k for which T(v, ..., v) takes the sampled values."""
    variables = directions.shape[1]
    monomials = _monomials(variables, k)
    entries = np.sort(np.indices((variables,) * k).reshape(k, variables**k).T, axis=1)
    codes = entries @ variables ** np.arange(k)[::-1]
    _, which, counts = np.unique(codes, return_inverse=True, return_counts=True)
    matrix = directions[:, monomials].prod(axis=-1) * counts
    kind = jnp.result_type(samples, float(k))
    distinct = samples @ np.linalg.pinv(matrix).T.astype(kind)
    # A 0/0 whose limit depends on the direction has no derivative.
    misfit = abs(distinct @ matrix.T.astype(kind) - samples).max(axis=-1)
    allowed = jnp.finfo(kind).eps ** 0.5 * (1 + abs(samples).max(axis=-1))
    distinct = jnp.where((jnp.isnan(value) & (misfit > allowed))[..., None], jnp.nan, distinct)
    return distinct[..., which].reshape(jnp.shape(value) + shape * k)
