"""Arrays that are not computed until something needs them in memory.

An axis is either *short*, and unrolled, or *long*, and looped over. An array's *space* is the sizes
of its long axes, in rising order, and its *entries* are the expressions for one point of that
space. An operation that stays on the same point only makes new expressions. One that moves between
points, such as a gather or a sum over the rows, goes through a `InMemory`.
"""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .graph import Expressions, Node, Offset

LONGEST_UNROLLED = 15
"""A pair of primitives has 12 coordinates, and a symmetric tensor of fourth order 15 entries."""

Sizes = tuple[int, ...]


class Index(NamedTuple):
    """A position along one axis, for each entry of some array.

    It is `start`, plus each term's nodes times its stride. All broadcast to the entries' shape.
    """

    start: Any = 0
    terms: tuple[tuple[Any, int], ...] = ()

    def plus(self, other: "Index", stride: int = 1) -> "Index":
        scaled = tuple((nodes, stride * own) for nodes, own in other.terms)
        return Index(self.start + stride * other.start, self.terms + scaled)


@dataclass(eq=False)
class InMemory:
    """An array in XLA's memory. It is given as a `value`, or made by a `source`."""

    shape: Sizes
    kind: str
    source: Any = None
    value: Any = None


class Update(NamedTuple):
    offset: Offset
    value: Node
    is_valid: Node | None = None


@dataclass(eq=False)
class Write:
    """Fills a buffer by making some updates at each point of a space."""

    space: Sizes
    updates: list[Update]
    scope: str
    """The name of the program's stage, for profilers."""
    combine: str | None = None
    """The operation that joins an update to what is there; None to replace that."""
    base: InMemory | None = None
    """What the buffer starts as. Its memory is used again."""
    is_cleared: bool = False
    """Whether it starts as zeros instead."""
    target: InMemory = field(init=False)


@dataclass(eq=False)
class LazyArray:
    """It has `entries`, or a `buffer`, or both. The buffer's shape may be another of its size."""

    shape: Sizes
    kind: str
    entries: np.ndarray | None = None
    buffer: InMemory | None = None


@functools.lru_cache(maxsize=4096)
def loops_of(shape: Sizes) -> dict[int, int]:
    """The loop of each long axis. The longest is loop 0, the innermost."""
    axes = [axis for axis, size in enumerate(shape) if size > LONGEST_UNROLLED]
    return {axis: k for k, axis in enumerate(sorted(axes, key=lambda axis: (-shape[axis], -axis)))}


def space_of(shape: Sizes) -> Sizes:
    return tuple(sorted(size for size in shape if size > LONGEST_UNROLLED))


def unrolled(shape: Sizes) -> Sizes:
    """The shape of an array's entries."""
    return tuple(1 if size > LONGEST_UNROLLED else size for size in shape)


def each(function: Callable[..., Any], *arrays: Any) -> np.ndarray:
    """The function of each entry, with broadcasting."""
    with np.errstate(all="ignore"):  # NumPy would warn of each constant that came out infinite.
        return np.asarray(np.frompyfunc(function, len(arrays), 1)(*arrays), object)


class LazyArrays:
    """Reads and writes arrays, whose expressions are all of one graph."""

    def __init__(self) -> None:
        self.graph, self.scope = Expressions(), ""

    def full(self, shape: Sizes, node: Node) -> LazyArray:
        return LazyArray(shape, node.kind, np.full(unrolled(shape), node, object))

    def coordinates(self, shape: Sizes) -> list[Index]:
        """Each entry's own position along each axis."""
        loops, rank = loops_of(shape), len(shape)
        return [
            Index(0, ((self.graph.counter(loops[axis]), 1),))
            if axis in loops
            else Index(np.arange(size).reshape(-1, *[1] * (rank - 1 - axis)))
            for axis, size in enumerate(shape)
        ]

    def entries(self, array: LazyArray) -> np.ndarray:
        if array.entries is None:
            array.entries = self._loads(array, array.shape, self.coordinates(array.shape))
        return array.entries

    def read(self, array: LazyArray, shape: Sizes, indices: Sequence[Index]) -> np.ndarray:
        """The entries of an array of this shape that holds `array[indices]`."""
        if (places := self._places(array, shape, indices, may_move=True)) is None:
            return self._loads(array, shape, indices)
        return np.broadcast_to(np.asarray(self.entries(array)[places], object), unrolled(shape))

    def write(
        self,
        base: LazyArray,
        shape: Sizes,
        indices: Sequence[Index],
        values: np.ndarray,
        combine: str | None = None,
        is_valid: np.ndarray | None = None,
    ) -> LazyArray:
        """`base`, with `values` put or combined at `indices`, but only where they are valid.

        The last two are entries of an array of this shape.
        """
        places = self._places(base, shape, indices, may_move=False)
        if places is None or is_valid is not None:
            return self._scattered(base, shape, indices, values, combine, is_valid)
        entries = self.entries(base).copy()
        numbers = np.arange(entries.size).reshape(entries.shape)[places]
        flat: Any = entries.reshape(-1)
        for number, value in np.broadcast(np.broadcast_to(numbers, unrolled(shape)), values):
            flat[number] = self.graph.apply(combine, flat[number], value) if combine else value
        return LazyArray(base.shape, base.kind, entries)

    def reshaped(self, array: LazyArray, shape: Sizes) -> LazyArray:
        if _long_strides(shape) == _long_strides(array.shape):
            entries = None if array.entries is None else array.entries.reshape(unrolled(shape))
            return LazyArray(shape, array.kind, entries, array.buffer)
        if (node := _only_constant(array)) is not None:
            return self.full(shape, node)
        return LazyArray(shape, array.kind, None, self.stored(array))

    def stored(self, array: LazyArray) -> InMemory:
        """The array in memory."""
        if array.buffer is not None:
            return array.buffer
        entries, shape = self.entries(array), array.shape
        if not space_of(shape) and all(node.is_constant for node in entries.flat):
            value = np.array([node.detail for node in entries.flat], array.kind).reshape(shape)
            array.buffer = InMemory(shape, array.kind, value=value)
        else:
            offsets = _offsets(shape, shape, self.coordinates(shape))
            updates = list(map(Update, offsets, entries.flat))
            array.buffer = _written(array, Write(space_of(shape), updates, self.scope))
        return array.buffer

    def _places(
        self, array: LazyArray, shape: Sizes, indices: Sequence[Index], *, may_move: bool
    ) -> tuple | None:
        """The indices as places among the array's entries; None if they leave the point.

        One that `may_move` can read at any point, if the entries are the same at all.
        """
        loops, places = loops_of(array.shape), []
        stays = space_of(array.shape) == space_of(shape) or (may_move and not loops)
        for axis, index in enumerate(indices):
            if axis in loops:
                own = (self.graph.counter(loops[axis]), 1)
                stays = stays and len(index.terms) == 1 and not np.any(index.start)
                stays = stays and index.terms[0][0] is own[0] and index.terms[0][1] == 1
            elif index.terms:
                return None
            places.append(0 if axis in loops else index.start)
        if stays:
            return tuple(places)
        is_uniform = array.entries is not None and not any(n.varies for n in array.entries.flat)
        return tuple(places) if may_move and is_uniform else None

    def _loads(self, array: LazyArray, shape: Sizes, indices: Sequence[Index]) -> np.ndarray:
        buffer, offsets = self.stored(array), _offsets(array.shape, shape, indices)
        loads = [self.graph.load(buffer, offset) for offset in offsets]
        return np.array(loads, object).reshape(unrolled(shape))

    def _scattered(
        self,
        base: LazyArray,
        shape: Sizes,
        indices: Sequence[Index],
        values: np.ndarray,
        combine: str | None,
        is_valid: np.ndarray | None,
    ) -> LazyArray:
        offsets = _offsets(base.shape, shape, indices)
        both = values, np.asarray(is_valid)
        spread = (np.broadcast_to(given, unrolled(shape)).flat for given in both)
        write = Write(space_of(shape), list(map(Update, offsets, *spread)), self.scope, combine)
        if (node := _only_constant(base)) is not None and node.equals(0):
            write.is_cleared = True
        else:
            write.base = self.stored(base)
        return LazyArray(base.shape, base.kind, None, _written(base, write))


def _written(like: LazyArray, write: Write) -> InMemory:
    write.target = InMemory(like.shape, like.kind, write)
    return write.target


def _only_constant(array: LazyArray) -> Node | None:
    """The constant that fills the array, if one does."""
    if array.entries is None or len(nodes := set(array.entries.flat)) != 1:
        return None
    (node,) = nodes
    return node if node.is_constant else None


def _long_strides(shape: Sizes) -> list[tuple[int, int]]:
    return [(shape[axis], math.prod(shape[axis + 1 :])) for axis in loops_of(shape)]


def _offsets(of: Sizes, shape: Sizes, indices: Sequence[Index]) -> list[Offset]:
    """Into an array with the shape `of`, for each entry of one with this `shape`."""
    flat, entries = Index(), unrolled(shape)
    for axis, index in enumerate(indices):
        flat = flat.plus(index, math.prod(of[axis + 1 :]))
    strides = [stride for _, stride in flat.terms]
    columns = [np.broadcast_to(nodes, entries).flat for nodes, _ in flat.terms]
    starts = np.broadcast_to(flat.start, entries).ravel().tolist()
    return [
        Offset(tuple(zip(nodes, strides, strict=True)), start)
        for start, *nodes in zip(starts, *columns, strict=True)
    ]
