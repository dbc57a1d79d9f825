"""JAX's primitives, as operations on `LazyArrays`.

A rule takes the arrays, the result's shape, the operands and the primitive's parameters. It returns
an array or a list of them, or None to leave the operation to XLA.
"""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jax import lax

from .arrays import Index, LazyArray, LazyArrays, Sizes, each, space_of, unrolled
from .graph import LANES, Expressions, Node

MOST_ENTRIES = 1500
"""An array with more entries than this would make too long a kernel."""

FusionRule = Callable[..., LazyArray | list[LazyArray] | None]


def identity_of(graph: Expressions, combine: str, kind: str) -> Node:
    """The number that changes nothing when it is combined with another."""
    if combine in ("minimum", "maximum"):
        least, most = (
            (-np.inf, np.inf) if kind == "f8" else (np.iinfo(kind).min, np.iinfo(kind).max)
        )
        return graph.constant(most if combine == "minimum" else least, kind)
    return graph.constant({"multiply": 1, "bitwise_and": -1}.get(combine, 0), kind)


# Operations on each entry by itself.


def _mapped(
    arrays: LazyArrays, shape: Sizes, function: Callable[..., Node], *operands: LazyArray
) -> LazyArray:
    def spread(operand: LazyArray) -> np.ndarray:
        if space_of(operand.shape) in ((), space_of(shape)):
            return arrays.entries(operand)
        return arrays.entries(_broadcast(arrays, shape, operand, range(len(shape))))

    entries = np.broadcast_to(each(function, *map(spread, operands)), unrolled(shape))
    return LazyArray(shape, entries.flat[0].kind, entries)


def _entrywise(function: Callable[..., Node], kinds: str = "fiub") -> FusionRule:
    """For a function of the graph and of nodes, the last of which has one of these kinds."""

    def rule(arrays: LazyArrays, shape: Sizes, *operands: LazyArray, **_: Any) -> LazyArray | None:
        if operands[-1].kind[0] not in kinds:
            return None
        return _mapped(arrays, shape, functools.partial(function, arrays.graph), *operands)

    return rule


def _numpy(name: str, kinds: str = "fiu") -> FusionRule:
    def rule(arrays: LazyArrays, shape: Sizes, *operands: LazyArray, **_: Any) -> LazyArray | None:
        if operands[0].kind[0] not in kinds or operands[0].kind != operands[-1].kind:
            return None
        return _mapped(arrays, shape, functools.partial(arrays.graph.apply, name), *operands)

    return rule


def _sign(graph: Expressions, x: Node) -> Node:
    zero, up, down = (graph.constant(number, x.kind) for number in (0, 1, -1))
    unless_up = graph.where(graph.apply("less", x, zero), down, x)
    return graph.where(graph.apply("greater", x, zero), up, unless_up)


def _is_finite(graph: Expressions, x: Node) -> Node:
    return graph.apply("less", graph.apply("absolute", x), graph.constant(np.inf, x.kind))


def _not(graph: Expressions, x: Node) -> Node:
    return graph.apply("bitwise_xor", x, graph.constant(-1, x.kind))


def _clamp(graph: Expressions, low: Node, x: Node, high: Node) -> Node:
    return graph.apply("minimum", graph.apply("maximum", x, low), high)


def _reciprocal(graph: Expressions, x: Node) -> Node:
    return graph.apply("divide", graph.constant(1, x.kind), x)


def _select(graph: Expressions, which: Node, chosen: Node, *others: Node) -> Node:
    for number, other in enumerate(others, 1):
        if which.kind != "b1":
            chosen = graph.where(
                graph.apply("greater_equal", which, graph.constant(number, which.kind)),
                other,
                chosen,
            )
        else:
            chosen = graph.where(which, other, chosen)
    return chosen


def _convert(
    arrays: LazyArrays, shape: Sizes, x: LazyArray, *, new_dtype: Any, **_: Any
) -> LazyArray:
    kind = np.dtype(new_dtype).str[1:]
    if kind == x.kind:
        return x
    return _mapped(arrays, shape, lambda node: arrays.graph.convert(node, kind), x)


def _integer_power(
    arrays: LazyArrays, shape: Sizes, x: LazyArray, *, y: int, **_: Any
) -> LazyArray:
    graph = arrays.graph

    def power(node: Node, exponent: int = y) -> Node:
        if exponent <= 0:
            return (
                _reciprocal(graph, power(node, -exponent))
                if exponent
                else graph.constant(1, x.kind)
            )
        half = power(node, exponent // 2)
        square = graph.apply("multiply", half, half)
        return graph.apply("multiply", square, node) if exponent % 2 else square

    return _mapped(arrays, shape, power, x)


def _quotient(of_floats: str | None, of_integers: str) -> FusionRule:
    """Whole numbers are divided only by positive constants, where a processor cannot trap."""

    def rule(arrays: LazyArrays, shape: Sizes, x: LazyArray, y: LazyArray, **_: Any) -> Any:
        if x.kind == "f8":
            return of_floats and _numpy(of_floats)(arrays, shape, x, y)
        if y.entries is None or not all(n.is_constant and n.detail > 0 for n in y.entries.flat):
            return None
        remainder = _mapped(arrays, shape, functools.partial(arrays.graph.apply, "fmod"), x, y)
        if of_integers == "fmod":
            return remainder
        # JAX rounds towards zero and NumPy downwards, which agree on an exact multiple.
        multiple = _numpy("subtract")(arrays, shape, x, remainder)
        return _numpy(of_integers)(arrays, shape, multiple, y)

    return rule


# Operations that move entries.


def _taken(arrays: LazyArrays, shape: Sizes, x: LazyArray, indices: Sequence[Index]) -> LazyArray:
    return LazyArray(shape, x.kind, arrays.read(x, shape, indices))


def _broadcast(arrays: LazyArrays, shape: Sizes, x: LazyArray, axes: Sequence[int]) -> LazyArray:
    if math.prod(shape) == math.prod(x.shape):
        return arrays.reshaped(x, shape)
    own = arrays.coordinates(shape)
    indices = [own[axis] if size > 1 else Index() for axis, size in zip(axes, x.shape, strict=True)]
    return _taken(arrays, shape, x, indices)


def _transpose(
    arrays: LazyArrays, shape: Sizes, x: LazyArray, *, permutation: Sequence[int], **_: Any
) -> LazyArray:
    own = arrays.coordinates(shape)
    return _taken(arrays, shape, x, [own[axis] for axis in np.argsort(permutation)])


def _reshape(arrays: LazyArrays, shape: Sizes, x: LazyArray, **options: Any) -> LazyArray:
    if (order := options.get("dimensions")) is not None:
        x = _transpose(arrays, tuple(x.shape[axis] for axis in order), x, permutation=order)
    return arrays.reshaped(x, shape)


def _window(
    arrays: LazyArrays, shape: Sizes, starts: Sequence[Any], strides: Sequence[int] | None = None
) -> list[Index]:
    """The positions of a block of this shape within a larger array."""
    return [
        (start if isinstance(start, Index) else Index(int(start))).plus(own, int(stride))
        for start, own, stride in zip(
            starts, arrays.coordinates(shape), strides or [1] * len(shape), strict=True
        )
    ]


def _slice(
    arrays: LazyArrays,
    shape: Sizes,
    x: LazyArray,
    *,
    start_indices: Any,
    strides: Any = None,
    **_: Any,
) -> LazyArray:
    return _taken(arrays, shape, x, _window(arrays, shape, start_indices, strides))


def _reverse(
    arrays: LazyArrays, shape: Sizes, x: LazyArray, *, dimensions: Sequence[int], **_: Any
) -> LazyArray:
    is_reversed = np.isin(range(len(shape)), dimensions)
    starts, strides = is_reversed * np.subtract(shape, 1), list(1 - 2 * is_reversed)
    return _slice(arrays, shape, x, start_indices=starts, strides=strides)


def _along(shape: Sizes, axis: int, size: int) -> Sizes:
    return (*shape[:axis], int(size), *shape[axis + 1 :])


def _split(
    arrays: LazyArrays, shape: Sizes, x: LazyArray, *, sizes: Sequence[int], axis: int, **_: Any
) -> list[LazyArray]:
    origin, starts = (0,) * len(x.shape), itertools.accumulate(sizes, initial=0)
    return [
        _slice(arrays, _along(x.shape, axis, size), x, start_indices=_along(origin, axis, start))
        for start, size in zip(starts, sizes, strict=False)
    ]


def _unstack(
    arrays: LazyArrays, shape: Sizes, x: LazyArray, *, axis: int, **_: Any
) -> list[LazyArray]:
    slices = _split(arrays, shape, x, sizes=[1] * x.shape[axis], axis=axis)
    return [arrays.reshaped(one, shape) for one in slices]


def _placed(
    arrays: LazyArrays, base: LazyArray, x: LazyArray, starts: Any, strides: Any = None
) -> LazyArray:
    if x.shape == base.shape:
        return x
    return arrays.write(base, x.shape, _window(arrays, x.shape, starts, strides), arrays.entries(x))


def _concatenate(
    arrays: LazyArrays, shape: Sizes, *parts: LazyArray, dimension: int, **_: Any
) -> LazyArray:
    whole, start = arrays.full(shape, arrays.graph.constant(0, parts[0].kind)), 0
    for part in (part for part in parts if part.shape[dimension]):
        whole = _placed(arrays, whole, part, _along((0,) * len(shape), dimension, start))
        start += part.shape[dimension]
    return whole


def _stack(arrays: LazyArrays, shape: Sizes, *parts: LazyArray, axis: int, **_: Any) -> LazyArray:
    slices = (arrays.reshaped(part, _along(shape, axis, 1)) for part in parts)
    return _concatenate(arrays, shape, *slices, dimension=axis)


def _tile(
    arrays: LazyArrays, shape: Sizes, x: LazyArray, *, reps: Sequence[int], **_: Any
) -> LazyArray:
    spread = tuple(int(size) for pair in zip(reps, x.shape, strict=True) for size in pair)
    return arrays.reshaped(_broadcast(arrays, spread, x, range(1, len(spread), 2)), shape)


def _pad(
    arrays: LazyArrays,
    shape: Sizes,
    x: LazyArray,
    filler: LazyArray,
    *,
    padding_config: Any,
    **_: Any,
) -> Any:
    if np.min(padding_config, initial=0) < 0:
        return None
    base = arrays.full(shape, arrays.entries(filler).item())
    starts, strides = [low for low, _, _ in padding_config], [gap + 1 for *_, gap in padding_config]
    return _placed(arrays, base, x, starts, strides)


def _iota(arrays: LazyArrays, shape: Sizes, *, dtype: Any, dimension: int, **_: Any) -> LazyArray:
    own, graph, kind = arrays.coordinates(shape)[dimension], arrays.graph, np.dtype(dtype).str[1:]
    if own.terms:
        return arrays.full(shape, graph.convert(own.terms[0][0], kind))
    numbers = each(lambda number: graph.constant(number, kind), own.start)
    return LazyArray(shape, kind, np.broadcast_to(numbers, unrolled(shape)))


# Operations at positions that are only known when the program runs.


def _clamped(graph: Expressions, starts: np.ndarray, last: int) -> tuple[Index, np.ndarray]:
    """The starts, held between 0 and `last`, and whether each already was."""
    low, high = (graph.constant(number, starts.flat[0].kind) for number in (0, last))
    held = each(lambda start: _clamp(graph, low, start, high) if last else low, starts)
    was_within = each(functools.partial(graph.apply, "equal"), held, starts)
    if all(node.is_constant for node in held.flat):
        return Index(each(lambda node: node.detail, held).astype(int)), was_within
    return Index(0, ((held, 1),)), was_within


def _dynamic_starts(
    arrays: LazyArrays, whole: Sizes, part: Sizes, starts: Sequence[LazyArray]
) -> list:
    return [
        _clamped(arrays.graph, arrays.entries(start), size - own)[0]
        for start, size, own in zip(starts, whole, part, strict=True)
    ]


def _dynamic_slice(
    arrays: LazyArrays, shape: Sizes, x: LazyArray, *starts: LazyArray, **_: Any
) -> LazyArray:
    return _slice(arrays, shape, x, start_indices=_dynamic_starts(arrays, x.shape, shape, starts))


def _dynamic_update(
    arrays: LazyArrays, shape: Sizes, base: LazyArray, x: LazyArray, *starts: LazyArray, **_: Any
) -> LazyArray:
    return _placed(arrays, base, x, _dynamic_starts(arrays, shape, x.shape, starts))


def _indexed(
    arrays: LazyArrays,
    shape: Sizes,
    whole: Sizes,
    starts: LazyArray,
    numbers: Any,
    window: Sizes | None,
) -> tuple[list[Index], np.ndarray | None]:
    """Where in the `whole` each entry of a gather's result or a scatter's updates lies.

    The second result says whether its window was within bounds; None if all are.
    """
    window_axes, collapsed, start_axes, own_batch, starts_batch = numbers
    own, graph = arrays.coordinates(shape), arrays.graph
    batch = [index for axis, index in enumerate(own) if axis not in window_axes]
    kept = [axis for axis in range(len(whole)) if axis not in (*collapsed, *own_batch)]
    indices, sizes = [Index()] * len(whole), [1] * len(whole)
    for axis, window_axis in zip(kept, window_axes, strict=True):
        indices[axis], sizes[axis] = own[window_axis], shape[window_axis]
    for axis, batch_axis in zip(own_batch, starts_batch, strict=True):
        indices[axis] = batch[batch_axis]
    is_valid = np.asarray(graph.constant(True, "b1"), object)
    for column, axis in enumerate(start_axes):
        given = arrays.read(starts, shape, [*batch, Index(column)])
        start, is_within = _clamped(graph, given, whole[axis] - (window or sizes)[axis])
        indices[axis] = indices[axis].plus(start)
        is_valid = each(functools.partial(graph.apply, "bitwise_and"), is_valid, is_within)
    return indices, None if all(node.equals(1) for node in is_valid.flat) else is_valid


def _gather(
    arrays: LazyArrays, shape: Sizes, x: LazyArray, starts: LazyArray, **options: Any
) -> LazyArray:
    numbers, window = options["dimension_numbers"], options["slice_sizes"]
    indices, is_valid = _indexed(arrays, shape, x.shape, starts, numbers, window)
    entries = arrays.read(x, shape, indices)
    if is_valid is not None and options["mode"] == lax.GatherScatterMode.FILL_OR_DROP:
        filler = arrays.graph.constant(options["fill_value"], x.kind)
        entries = each(arrays.graph.where, is_valid, entries, filler)
    return LazyArray(shape, x.kind, entries)


def _scatter(combine: str | None) -> FusionRule:
    def rule(
        arrays: LazyArrays,
        shape: Sizes,
        base: LazyArray,
        starts: LazyArray,
        x: LazyArray,
        **options: Any,
    ) -> Any:
        is_users_own = combine is None and options["update_jaxpr"] is not None
        if is_users_own or (combine and x.kind == "b1"):
            return None
        numbers = options["dimension_numbers"]
        indices, is_valid = _indexed(arrays, x.shape, shape, starts, numbers, None)
        is_valid = None if options["mode"] == lax.GatherScatterMode.CLIP else is_valid
        return arrays.write(base, x.shape, indices, arrays.entries(x), combine, is_valid)

    return rule


# Sums.


def _reduce(combine: str, kinds: str = "fiu") -> FusionRule:
    def rule(
        arrays: LazyArrays, shape: Sizes, x: LazyArray, *, axes: Sequence[int], **_: Any
    ) -> Any:
        if x.kind[0] not in kinds:
            return None
        base = arrays.full(shape, identity_of(arrays.graph, combine, x.kind))
        kept = [own for axis, own in enumerate(arrays.coordinates(x.shape)) if axis not in axes]
        return arrays.write(base, x.shape, kept, arrays.entries(x), combine)

    return rule


def _running_sum(arrays: LazyArrays, shape: Sizes, x: LazyArray, *, reverse: bool, **_: Any) -> Any:
    """Of whole numbers in one long axis, so long that no row is repeated."""
    if reverse or x.kind[0] != "i" or len(shape) > 1 or not space_of(shape):
        return None
    return None if math.prod(shape) % LANES else _mapped(arrays, shape, arrays.graph.so_far, x)


def _dot(
    arrays: LazyArrays, shape: Sizes, a: LazyArray, b: LazyArray, **options: Any
) -> LazyArray | None:
    """A product of two large matrices is left to XLA, which blocks it for the cache."""
    summed, batches = options["dimension_numbers"]
    every = (*shape, *(a.shape[axis] for axis in summed[0]))
    is_large = len(space_of(every)) > max(2, len(space_of(a.shape)), len(space_of(b.shape)))
    if is_large or math.prod(unrolled(every)) > 4 * MOST_ENTRIES or {a.kind, b.kind} != {"f8"}:
        return None
    own, factors = arrays.coordinates(every), []
    free = iter(own[len(batches[0]) : len(shape)])
    for x, its_summed, its_batch in zip((a, b), summed, batches, strict=True):
        known = dict(zip(its_batch, own, strict=False))
        known |= zip(its_summed, own[len(shape) :], strict=True)
        indices = [known[axis] if axis in known else next(free) for axis in range(len(x.shape))]
        factors.append(arrays.read(x, every, indices))
    products = each(functools.partial(arrays.graph.apply, "multiply"), *factors)
    base = arrays.full(shape, arrays.graph.constant(0, "f8"))
    return arrays.write(base, every, own[: len(shape)], products, "add")


def _unchanged(_: LazyArrays, __: Sizes, *operands: LazyArray, **___: Any) -> list[LazyArray]:
    return list(operands)


_COMPARED = {"eq": "equal", "ne": "not_equal", "lt": "less", "gt": "greater"}
_COMPARED |= {"le": "less_equal", "ge": "greater_equal"}

RULES: dict[str, FusionRule] = {
    **dict.fromkeys(["add", "add_any"], _numpy("add")),
    "sub": _numpy("subtract"),
    "mul": _numpy("multiply"),
    "div": _quotient("divide", "floor_divide"),
    "rem": _quotient(None, "fmod"),
    "neg": _numpy("negative"),
    "abs": _numpy("absolute", "f"),
    "min": _numpy("minimum"),
    "max": _numpy("maximum"),
    "pow": _numpy("power", "f"),
    **{name: _numpy(name, "f") for name in ("sqrt", "exp", "log", "sin", "cos", "floor", "ceil")},
    **{name: _numpy(f"bitwise_{name}", "iub") for name in ("and", "or", "xor")},
    **{name: _numpy(numpys, "fiub") for name, numpys in _COMPARED.items()},
    "not": _entrywise(_not),
    "sign": _entrywise(_sign, "fi"),
    "is_finite": _entrywise(_is_finite),
    "clamp": _entrywise(_clamp, "fiu"),
    "select_n": _entrywise(_select),
    "square": _entrywise(lambda graph, x: graph.apply("multiply", x, x), "fiu"),
    "rsqrt": _entrywise(lambda graph, x: _reciprocal(graph, graph.apply("sqrt", x))),
    "integer_pow": _integer_power,
    "convert_element_type": _convert,
    **dict.fromkeys(["copy", "optimization_barrier", "stop_gradient"], _unchanged),
    "broadcast_in_dim": lambda arrays, shape, x, *, broadcast_dimensions, **_: _broadcast(
        arrays, shape, x, broadcast_dimensions
    ),
    "reshape": _reshape,
    "squeeze": lambda arrays, shape, x, **_: arrays.reshaped(x, shape),
    "transpose": _transpose,
    "slice": _slice,
    "rev": _reverse,
    "split": _split,
    "unstack": _unstack,
    "concatenate": _concatenate,
    "stack": _stack,
    "tile": _tile,
    "pad": _pad,
    "iota": _iota,
    "dynamic_slice": _dynamic_slice,
    "dynamic_update_slice": _dynamic_update,
    "gather": _gather,
    "scatter": _scatter(None),
    "scatter-add": _scatter("add"),
    "scatter-min": _scatter("minimum"),
    "scatter-max": _scatter("maximum"),
    "reduce_sum": _reduce("add"),
    "reduce_prod": _reduce("multiply"),
    "reduce_min": _reduce("minimum"),
    "reduce_max": _reduce("maximum"),
    "reduce_and": _reduce("bitwise_and", "iub"),
    "reduce_or": _reduce("bitwise_or", "iub"),
    "cumsum": _running_sum,
    "dot_general": _dot,
}
