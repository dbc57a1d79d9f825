"""Puts the work of a stretch of program in order, and gathers its writes into kernels.

Writes over the same space share a kernel if they are ready at the same time. No costly expression
is computed twice: the first kernel that needs one *spills* it to memory for the others.
"""

import graphlib
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from .arrays import InMemory, LazyArray, LazyArrays, Sizes, Update, Write
from .graph import LANES_VARY, Node, Offset

# A node that costs no more than this is made again: the first in a space of one axis, whose spills
# stay in the cache, and the second in a larger one.
_CHEAP = 6, 60

_STAGGER = 8  # Numbers left between spilled rows, so that they fall in different sets of the cache.


@dataclass(eq=False)
class JaxCall:
    """Work that is left to JAX: a function of arrays, which gives a list of them."""

    function: Callable[..., Sequence[Any]]
    operands: list[tuple[InMemory, Sizes]]
    scope: str
    results: list[InMemory] = field(default_factory=list)


@dataclass(eq=False)
class Kernel:
    """One nest of loops."""

    space: Sizes
    writes: list[Write]
    spilled: dict[Node, Node] = field(default_factory=dict)
    """The nodes that earlier kernels computed, and the loads that stand for them."""
    spills: dict[str, Write] = field(default_factory=dict)
    """Its own nodes that later kernels need, for each kind."""


def scheduled(arrays: LazyArrays, wanted: Iterable[Write | JaxCall]) -> list[Kernel | JaxCall]:
    """All that the wanted work depends on, and that work itself, in an order to do it in."""
    needs = _dependencies(wanted)
    order = list(graphlib.TopologicalSorter(needs).static_order())
    # The work with the longest chain after it goes first, and takes along what else is ready.
    urgency = dict.fromkeys(order, 0)
    for work in reversed(order):
        for earlier in needs[work]:
            urgency[earlier] = max(urgency[earlier], urgency[work] + 1)

    sorter, steps, ready = graphlib.TopologicalSorter(needs), [], []
    sorter.prepare()
    while ready := [*ready, *sorter.get_ready()]:
        if taken := [work for work in ready if isinstance(work, JaxCall)]:
            steps += taken
        else:
            space = max(ready, key=urgency.__getitem__).space
            taken = [write for write in ready if write.space == space]
            steps += _kernels(arrays, space, taken)
        sorter.done(*taken)
        ready = [work for work in ready if work not in taken]
    _share_nodes(arrays, [step for step in steps if isinstance(step, Kernel)])
    return steps


def reached(roots: Iterable[Node], stops: Callable[[Node], bool] = lambda _: False) -> list[Node]:
    """The roots and what they are made of, operands first, without those at which it `stops`."""
    found: dict[Node, None] = {}
    seen, waiting = set(), [(root, False) for root in reversed(list(roots))]
    while waiting:
        node, is_ready = waiting.pop()
        if is_ready:
            found[node] = None
        elif node not in seen:
            seen.add(node)
            if not stops(node):
                waiting.append((node, True))
                waiting += [(operand, False) for operand in reversed(node.operands)]
    return list(found)


def nodes_of(updates: Iterable[Update]) -> Iterator[Node]:
    for offset, value, is_valid in updates:
        yield from (value, *(node for node, _ in offset.terms), *filter(None, [is_valid]))


def _dependencies(wanted: Iterable[Write | JaxCall]) -> dict[Any, list[Any]]:
    """For each piece of work, those that fill the buffers that it reads."""
    needs, waiting = {}, list(wanted)
    while waiting:
        if (work := waiting.pop()) not in needs:
            read = (
                [b for b, _ in work.operands] if isinstance(work, JaxCall) else _buffers_read(work)
            )
            base = [work.base] if isinstance(work, Write) and work.base else []
            sources = (buffer.source for buffer in (*read, *base))
            needs[work] = list(dict.fromkeys(filter(None, sources)))
            waiting += needs[work]
    return needs


def _buffers_read(write: Write) -> list[InMemory]:
    nodes = reached(nodes_of(write.updates))
    return [node.detail[0] for node in nodes if node.operation == "load"]


def _kernels(arrays: LazyArrays, space: Sizes, writes: list[Write]) -> list[Kernel]:
    """One for the writes. A base that it also reads or updates elsewhere is copied before it."""
    copies, based = [], [write for write in writes if write.base]
    in_use = {buffer for write in writes if based for buffer in _buffers_read(write)}
    for write in based:
        assert write.base is not None
        if write.base in in_use:
            original = LazyArray(write.base.shape, write.base.kind, None, write.base)
            write.base = arrays.stored(
                LazyArray(original.shape, original.kind, arrays.entries(original))
            )
            copies.append(Kernel(write.base.source.space, [write.base.source]))
        in_use.add(write.base)
    return [*copies, Kernel(space, writes)]


def _share_nodes(arrays: LazyArrays, kernels: list[Kernel]) -> None:
    owners: dict[tuple[Sizes, Node], Kernel] = {}
    loads: dict[tuple[Sizes, Node], Node] = {}
    for kernel in kernels:

        def is_known(node: Node, kernel: Kernel = kernel) -> bool:
            if (key := (kernel.space, node)) not in owners:
                return False
            if key not in loads:
                loads[key] = _spill(arrays, owners[key], node)
            kernel.spilled[node] = loads[key]
            return True

        updates = (update for write in kernel.writes for update in write.updates)
        for node in reached(nodes_of(updates), is_known):
            if node.varies & LANES_VARY and node.cost > _CHEAP[len(kernel.space) > 1]:
                owners[kernel.space, node] = kernel


def _spill(arrays: LazyArrays, owner: Kernel, node: Node) -> Node:
    """Has the owner store the node, and gives the load that reads it back."""
    if node.kind not in owner.spills:
        write = owner.spills[node.kind] = Write(owner.space, [], owner.writes[0].scope)
        write.target = InMemory((0,), node.kind, write)
    write, sizes = owner.spills[node.kind], owner.space[::-1]
    terms = tuple((arrays.graph.counter(k), math.prod(sizes[:k])) for k in range(len(sizes)))
    offset = Offset(terms, write.target.shape[0])
    write.updates.append(Update(offset, node))
    write.target.shape = (offset.start + math.prod(sizes) + _STAGGER,)
    return arrays.graph.load(write.target, offset)
