"""Scalar expressions, which are shared when they are equal and simplified as they are made.

A product with a constant zero is zero, as it is for JAX's symbolic zeros. That removes most of a
derivative along an axis of coordinates.
"""

from typing import Any, NamedTuple

import numpy as np

KINDS = ("f8", "i8", "i4", "u4", "b1")
"""The types of number that a kernel can hold, by NumPy's codes for them."""

COMPARISONS = ("equal", "not_equal", "less", "less_equal", "greater", "greater_equal")
_COMMUTATIVE = frozenset(["add", "multiply", "bitwise_and", "bitwise_or", "minimum", "maximum"])

_OF_A_LOOP = frozenset(["counter", "is_fresh", "so_far"])

# In instructions: the most that is counted, and what a load costs more if its lanes lie apart.
_COSTLY, _GATHERING = 1000, 10
_COSTS = {"counter": 0, "negative": 0, "divide": 8, "sqrt": 16}
_COSTS |= dict.fromkeys(["exp", "log", "sin", "cos", "power", "so_far"], _COSTLY)

LANES = 4
"""How many turns of the innermost loop are taken at once. It decides the order of sums, so it is
the same on every processor."""

LANES_VARY = 1
"""The bit of `Node.varies` for the innermost loop, whose turns are taken side by side."""


class Node:
    """An operation on other nodes. Most are named after NumPy's functions; the others are:

    constant       `detail` is its value
    counter        of the loop `detail`, where the innermost is 0
    is_fresh       false in a lane that repeats a row, as the last turn does if the rows run out
    so_far         the sum of its operand over the rows up to this one
    load           `detail` is a buffer and an `Offset` into it
    convert        to this node's kind
    multiply_add   a b + c, rounded once where the processor can
    """

    __slots__ = ("cost", "detail", "kind", "operands", "operation", "serial", "varies")

    def __init__(
        self, operation: str, kind: str, operands: tuple["Node", ...], detail: Any, serial: int
    ) -> None:
        self.operation, self.kind, self.operands = operation, kind, operands
        self.detail, self.serial = detail, serial
        self.varies: int = 1 << detail if operation in _OF_A_LOOP else 0
        """A bit for each loop that changes it."""
        cost = _COSTS.get(operation, 1)
        for operand in operands:
            self.varies |= operand.varies
            if operand.varies & LANES_VARY:
                cost += operand.cost + _GATHERING * (operation == "load" and operand.cost > 0)
        self.cost: int = min(cost, _COSTLY)
        """Roughly the instructions that it takes in each turn, if it shares none."""

    @property
    def is_constant(self) -> bool:
        return self.operation == "constant"

    def equals(self, number: float) -> bool:
        return self.operation == "constant" and self.detail == number


class Offset(NamedTuple):
    """An index: a whole number plus the sum of some integer nodes, each times its stride."""

    terms: tuple[tuple[Node, int], ...] = ()
    start: int = 0


class Expressions:
    """Makes the nodes of one stretch of a program."""

    def __init__(self) -> None:
        self._nodes: dict[tuple, Node] = {}

    def constant(self, value: Any, kind: str) -> Node:
        number = np.asarray(value).astype(kind).item()
        return self._node("constant", kind, (), number, key=repr(number))

    def counter(self, loop: int) -> Node:
        return self._node("counter", "i8", (), loop, key=loop)

    def is_fresh(self) -> Node:
        return self._node("is_fresh", "b1", (), 0)

    def so_far(self, node: Node) -> Node:
        return self._node("so_far", node.kind, (node,), 0)

    def load(self, buffer: Any, offset: Offset) -> Node:
        indices = tuple(node for node, _ in offset.terms)
        return self._node("load", buffer.kind, indices, (buffer, offset), key=(buffer, offset))

    def convert(self, node: Node, kind: str) -> Node:
        if node.kind == kind:
            return node
        if kind == "b1":
            return self.apply("not_equal", node, self.constant(0, node.kind))
        if node.is_constant and node.kind != "f8":
            return self.constant(node.detail, kind)
        return self._node("convert", kind, (node,))

    def where(self, condition: Node, chosen: Node, other: Node) -> Node:
        if condition.is_constant or chosen is other:
            return chosen if condition.detail else other
        return self._node("where", chosen.kind, (condition, chosen, other))

    def apply(self, operation: str, *operands: Node) -> Node:
        """NumPy's function of this name, on operands of one kind."""
        first, last = operands[0], operands[-1]
        kind = "b1" if operation in COMPARISONS else first.kind
        if first.is_constant and last.is_constant:
            numbers = (np.asarray(node.detail, node.kind) for node in operands)
            with np.errstate(all="ignore"):
                return self.constant(getattr(np, operation)(*numbers), kind)
        if operation in _COMMUTATIVE and (
            first.is_constant or (first.serial > last.serial and not last.is_constant)
        ):
            operands = first, last = last, first
        if (first.is_constant or last.is_constant) and (
            known := self._shortcut(operation, first, last)
        ):
            return known
        if operation in ("add", "subtract") and kind == "f8" and first is not last:
            if last.operation == "multiply":
                return self._multiply_add(last, first, (operation == "subtract", False))
            if first.operation == "multiply":
                return self._multiply_add(first, last, (False, operation == "subtract"))
        return self._node(operation, kind, operands)

    def _multiply_add(self, product: Node, c: Node, are_negated: tuple[bool, bool]) -> Node:
        """These are chosen here and not by LLVM, so that a node has the same bits in any kernel."""
        a, b = product.operands
        a = self.apply("negative", a) if are_negated[0] else a
        c = self.apply("negative", c) if are_negated[1] else c
        return self._node("multiply_add", "f8", (a, b, c))

    def _shortcut(self, operation: str, first: Node, last: Node) -> Node | None:
        """The result, if one constant settles it. A commutative operation has that one last."""
        match operation:
            case "add" | "subtract" | "bitwise_or" if last.equals(0):
                return first
            case "subtract" if first.equals(0):
                return self.apply("negative", last)
            case "multiply" | "bitwise_and" if last.equals(0):
                return last
            case "multiply" | "divide" if last.equals(1):
                return first
            case "multiply" if last.equals(-1):
                return self.apply("negative", first)
            case "divide" if first.equals(0):
                return first
            case "bitwise_and" | "bitwise_or" if last.kind == "b1":
                return first if operation == "bitwise_and" else last
        return None

    def _node(
        self, operation: str, kind: str, operands: tuple, detail: Any = None, *, key: Any = None
    ) -> Node:
        identity = operation, kind, operands, key
        if (node := self._nodes.get(identity)) is None:
            node = self._nodes[identity] = Node(operation, kind, operands, detail, len(self._nodes))
        return node
