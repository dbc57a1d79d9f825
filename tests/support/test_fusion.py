"""A fused function must give what XLA gives, whichever of its axes are long."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import hydrostat as hs
from hydrostat.support.fusion import as_region, fuse, fused


def entrywise(x, y, rows):
    size = jnp.abs(x) + 0.5
    smooth = jnp.sqrt(size), jnp.log(size), jnp.exp(x), jnp.sin(x) * jnp.cos(y), lax.rsqrt(size)
    powers = size**-3, x**4, x**0, size**y, jnp.square(x), -x / size
    steps = jnp.sign(x), jnp.floor(3 * x), jnp.ceil(y), lax.clamp(-0.3, x, 0.4), jnp.maximum(x, y)
    truths = (x > y) & ~(y <= 0), (x < 0) | (y >= 1), (x == y) ^ (x != 0), jnp.isfinite(1 / (x > 0))
    whole = (rows - 7) // 3, (rows - 7) % 4, lax.div(rows - 9, jnp.int32(2)), -rows, ~rows
    hashed = rows.astype(jnp.uint32) * np.uint32(73_856_093) % 13
    kinds = (1e10 * x).astype(jnp.int32), rows / 2, (x > 0) + rows[:, None], rows.astype(bool)
    return (
        smooth,
        powers,
        steps,
        truths,
        whole,
        hashed,
        kinds,
        lax.select_n(rows % 3, *[rows] * 2, -rows),
    )


def moves(x, y, rows):
    joined = jnp.concatenate([x, y[:0], y]), jnp.concatenate([x, y], 1), jnp.stack([x, y], 1)
    cut = x[1:], x[::2, ::-1], x[::-1], x[2], jnp.unstack(x * y, axis=1), jnp.split(x + 1, [2])
    padded = jnp.pad(x, ((1, 2), (0, 1)), constant_values=3), lax.pad(x, y[0, 0], [(0, 1, 1)] * 2)
    shaped = (
        (x * 2).T.ravel(),
        (x + y).reshape(-1, len(x)),
        jnp.tile(x - y, (2, 3)),
        jnp.eye(len(x)),
    )
    spread = x[:, None] * y[None], (x * x)[:, None] * y.sum(1)[None, :, None], jnp.arange(len(x))
    return joined, cut, padded, shaped, spread, (x @ y.T).T - y @ x.T


def gathers(x, y, rows):
    modes = x.at[rows].get(mode="clip"), (x * y).at[rows].get(mode="fill", fill_value=7)
    inside = rows % len(x)
    picked = (
        x[inside, rows % x.shape[1]],
        jnp.take_along_axis(x, rows[:, None] % 2, 1),
        x.T[:, inside],
    )
    table = jnp.array([[1.0, 2], [3, 4], [5, 6]])[rows % 3], (x > 0)[inside], x[inside][inside]
    return modes, picked, table, lax.dynamic_slice(x + 1, (rows[0], rows[1]), (len(x) - 2, 2))


def scatters(x, y, rows):
    once = jnp.where(x[:, 0] > 0, jnp.arange(len(x))[::-1], len(x))
    sums = jnp.zeros_like(x).at[rows].add(y), x.at[rows].add(x), x.at[rows].add(y, mode="clip")
    others = x.at[rows].min(y), x.at[rows].max(y), x.at[once].set(y), y.at[:, 1].set(x[:, 0])
    counts = jnp.zeros(3, int).at[rows].add(1), jnp.zeros(len(x), bool).at[once].set(True)
    batched = jax.vmap(lambda v, i: jnp.zeros(2).at[i % 2].add(v[0]))(x, rows)
    return sums, others, counts, batched, lax.dynamic_update_slice(x, y[:2], (rows[0], rows[1]))


def sums(x, y, rows):
    along = [f(x, axis) for f in (jnp.sum, jnp.min, jnp.max, jnp.prod) for axis in (0, 1, None)]
    truths = (x > 1).any(0), (x > -1).all(1), (x > 5).any(), rows.max(), rows.min(), (x > 0).sum()
    products = jnp.vdot(x, y), x.T @ y, x @ y[0], jnp.einsum("ij,ij->i", x, y), x[:, 0] @ y
    return along, truths, products, x / jnp.linalg.norm(x), jnp.cumsum(rows), jnp.argmax(x, 0)


def shares(x, y, rows):
    """Later kernels need what earlier ones computed."""
    costly = jnp.exp(x) * y
    centred = costly - costly.mean(0, keepdims=True)
    return centred * costly / jnp.abs(centred).max() + (costly > 0) * rows[:, None]


def control(x, y, rows):
    def halve(carry):
        return carry[0] / 2 + jnp.zeros_like(x).at[rows].add(y) * 1e-3, carry[1] + 1

    looped = lax.while_loop(lambda carry: jnp.abs(carry[0]).max() > 0.1, halve, (x, 0))
    scanned = lax.scan(lambda total, row: (total * 0.5 + row, total), x[0], y, reverse=True)
    chosen = [lax.cond(flag, lambda: x * y, lambda: x) for flag in (x[0, 0] > 0, x[0, 0] <= 0)]
    solved = jnp.linalg.solve(x.T @ x + jnp.eye(x.shape[1]), y[0])
    return looped, scanned, chosen, solved, jnp.sort(x, 0), jnp.tanh(x).astype(jnp.float32)


def derivatives(x, y, rows):
    def energy(x):
        return jnp.sum(jnp.linalg.norm(x[rows % len(x)] - 0.5 * x + y, axis=1) ** 3)

    return jax.grad(energy)(x), jax.jvp(jax.grad(energy), (x,), (y,))[1]


def compare(function, *arguments):
    found, expected = (jax.tree.leaves(how(function)(*arguments)) for how in (fused, jax.jit))
    for number, (ours, theirs) in enumerate(zip(found, expected, strict=True)):
        assert (ours.shape, ours.dtype) == (theirs.shape, theirs.dtype), number
        np.testing.assert_allclose(ours, theirs, rtol=1e-11, atol=1e-12, err_msg=str(number))


@pytest.mark.parametrize("shape", [(5, 3), (32, 3), (37, 2), (18, 21), (17, 17), (4, 19)])
@pytest.mark.parametrize(
    "function", [entrywise, moves, gathers, scatters, sums, shares, control, derivatives]
)
def test_it_agrees_with_xla(function, shape):
    random = np.random.default_rng(sum(shape))
    rows = random.integers(-2, shape[0] + 3, shape[0]).astype(np.int32)
    compare(function, random.normal(size=shape), random.normal(size=shape), rows)


def test_nan_and_infinity_pass_through():
    x = np.resize([1.0, np.nan, -np.inf, 0.0, np.inf], 23)

    def function(x, y):
        extremes = x.min(), x.max(), jnp.minimum(x, y), jnp.maximum(y, x)
        return extremes, x.sum(), x * y, x < y, x != y, jnp.sign(x), jnp.isnan(x), x.astype(int)

    compare(function, x, np.zeros(23))


def test_work_on_the_same_rows_is_one_kernel():
    def function(x):
        lengths = jnp.linalg.norm(jnp.cross(x[0], x[1], axis=0), axis=0)
        return lengths, (x / lengths[None, None]).swapaxes(0, 1), lengths.sum()

    traced = jax.make_jaxpr(lambda x: fuse(function, x)[0])(np.ones((2, 3, 100)))
    assert [equation.primitive.name for equation in traced.eqns] == ["ffi_call"]


def test_a_region_gives_the_same_under_every_transform():
    def energy(x, within=lambda function, *arguments: function(*arguments)):
        scale = jnp.sin(x).sum()
        return within(lambda x, n: jnp.sum(jnp.exp(scale * x / n) * x[::-1]), x, 50)

    def in_region(x):
        return energy(x, as_region)

    x = np.random.default_rng(0).normal(size=(3, 20))
    transforms = jax.vmap, jax.grad, jax.hessian, hs.derivatives.hessian, jax.checkpoint
    for transform in transforms:
        ours, plain = (jax.jit(transform(function)) for function in (in_region, energy))
        np.testing.assert_allclose(ours(x), plain(x), rtol=1e-10, atol=1e-12)
    traced = jax.jit(jax.vmap(in_region)).trace(x)
    assert "hydrostat_" in traced.lower().as_text()
    assert "hydrostat_" not in traced.lower(lowering_platforms=("cuda",)).as_text()
