"""A part of a user's traced program that is fused when that program is compiled for the CPU.

It is a primitive that holds a jaxpr. Batching makes another such region. A derivative takes the
jaxpr out and differentiates that, so no transform ever meets a kernel.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
from jax.core import eval_jaxpr
from jax.extend.core import ClosedJaxpr, Primitive, jaxpr_as_fun
from jax.interpreters import ad, batching, mlir

from .program import REGION, is_fusing, run_fused, traced_to_fuse

_region = Primitive(REGION)
_region.multiple_results = True


def as_region(function: Callable[..., Any], *arguments: Any) -> Any:
    """`function(*arguments)`, which must have no effects, under any of JAX's transforms."""
    if is_fusing():
        return function(*arguments)
    program, shapes = traced_to_fuse(function, *arguments)
    # What it closes over becomes its first operands.
    whole = jax.make_jaxpr(functools.partial(_call, program.jaxpr))
    operands = [*program.consts, *jax.tree.leaves(arguments)]
    results = _region.bind(*operands, jaxpr=whole(*operands))
    return jax.tree.unflatten(jax.tree.structure(shapes), results)


def _call(jaxpr: Any, *operands: Any) -> list[Any]:
    count = len(jaxpr.constvars)
    return eval_jaxpr(jaxpr, operands[:count], *operands[count:])


def _plainly(*operands: Any, jaxpr: ClosedJaxpr) -> Sequence[Any]:
    return jaxpr_as_fun(jaxpr)(*operands)


def _fused(*operands: Any, jaxpr: ClosedJaxpr) -> Sequence[Any]:
    return run_fused(jaxpr, operands)[0]


def _derivative(primals: Sequence[Any], tangents: Sequence[Any], *, jaxpr: ClosedJaxpr) -> Any:
    return jax.jvp(jaxpr_as_fun(jaxpr), tuple(primals), tuple(map(ad.instantiate_zeros, tangents)))


def _batched(operands: Sequence[Any], axes: Sequence[Any], *, jaxpr: ClosedJaxpr) -> Any:
    results = as_region(jax.vmap(jaxpr_as_fun(jaxpr), tuple(axes)), *operands)
    return results, [0] * len(results)


_region.def_impl(_plainly)
_region.def_abstract_eval(lambda *_, jaxpr: jaxpr.out_avals)
mlir.register_lowering(_region, mlir.lower_fun(_plainly, multiple_results=True))
mlir.register_lowering(_region, mlir.lower_fun(_fused, multiple_results=True), platform="cpu")
ad.primitive_jvps[_region] = _derivative
batching.primitive_batchers[_region] = _batched
