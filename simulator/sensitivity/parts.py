"""A friction pass's energy in parts of fixed size, and the functions of it that a tape needs.

The first part has every term but those of touching pairs. Each further part has those alone, for a
few of the pairs. The functions take a *point*: the arrays that can depend on the plan, by name.
"""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array

from ...contact.buffers import FEW, Buffer
from ..energies.problem import Problem
from ..energies.term import Pose
from ..stepping import integrators
from ..stepping.remedies import Remedies
from ..stepping.substep import Inputs
from ..world.model import Model
from ..world.state import State
from ..world.terms import Substep
from .tape import Arrays

KINEMATICS = ("positions", "velocities", "history")
"""The fields of a state that its next substep depends on."""

FORCES = ("contact_forces", "pair_forces")


class PassPart(NamedTuple):
    """What does not depend on the plan."""

    model: Model
    state: State
    """At the substep's start. A point's own `KINEMATICS` take the place of these."""
    remedies: Remedies
    index: Array  # pyright: ignore[reportIncompatibleMethodOverride]
    """Of the pass."""
    lagged: Buffer
    """The pairs that bear friction."""
    pairs: Buffer
    """Those that touch at the minimum."""

    @property
    def is_of_pairs(self) -> bool:
        return self.model.surface is not None

    def inputs(self, point: Arrays) -> Inputs:
        state = self.state.replace(**{name: point[name] for name in KINEMATICS})
        return Inputs(self.model, state, point["activations"], None)

    def substep(self, point: Arrays) -> Substep:
        return self.inputs(point).substep(self.remedies, self.index, point["blend"])

    def problem(self, point: Arrays) -> Problem:
        whole = self.inputs(point).problem(self.substep(point), Pose(point["lag"], self.lagged))
        terms = whole.with_pairs(self.pairs).terms
        return Problem(tuple(term for term in terms if term.is_of_pairs == self.is_of_pairs))


def split(whole: PassPart, *, at_least_two: bool = False) -> list[PassPart]:
    """A pass whose buffers have any size, as parts whose buffers have one of very few."""
    none = _buffer(np.zeros((0, 4), np.int32), 0)
    bare = dataclasses.replace(whole.model, surface=None) if whole.is_of_pairs else whole.model
    parts = [whole._replace(model=bare, lagged=none, pairs=none)]
    lagged, pairs = (np.asarray(found.rows)[: int(found.count)] for found in whole[-2:])

    # The pairs of one point share its load, so their friction must stay in one part.
    lagged = lagged[np.argsort(lagged[:, 0], kind="stable")]
    ends = np.append(np.flatnonzero(np.diff(lagged[:, 0])) + 1, len(lagged))
    size = room_for(np.diff(ends, prepend=0).max())
    first = 0
    while first < len(lagged) or len(pairs) or len(parts) < 1 + at_least_two:
        last = ends[np.searchsorted(ends, first + size, "right") - 1]
        own = {"lagged": _buffer(lagged[first:last], size), "pairs": _buffer(pairs[:size], size)}
        parts.append(whole._replace(**own))
        first, pairs = last, pairs[size:]
    return parts


def room_for(count: int) -> int:
    """The least of a few sizes of buffer that holds so many pairs."""
    size = FEW
    while size < count:
        size *= 8
    return size


def resized(found: Buffer, size: int) -> Buffer:
    return _buffer(np.asarray(found.rows)[: int(found.count)], size)


def _buffer(rows: np.ndarray, size: int) -> Buffer:
    padded = np.zeros((size, 4), np.int32)
    padded[: len(rows)] = rows
    return Buffer._make((padded, np.int32(len(rows))))


def starting_nodes(part: PassPart, point: Arrays) -> Arrays:
    """The first pass's lag."""
    return {"lag": part.model.nodes(part.inputs(point).state)}


def force(part: PassPart, point: Arrays) -> Arrays:
    """On each node. Its adjoint is zero on those that are held."""
    return {"force": -part.problem(point).gradient(point["nodes"])}


def next_blend(fixed: tuple[PassPart, Buffer, Any], point: Arrays) -> Arrays:
    """That of the pass after this one. It takes the whole pass, the first pairs and a factor."""
    whole, first_pairs, scale = fixed
    inputs = whole.inputs(point)
    start = Pose(whole.model.nodes(inputs.state), first_pairs)
    poses = start, Pose(point["lag"], whole.lagged), Pose(point["nodes"], whole.pairs)
    factor = inputs.balance(whole.substep(point), *poses).blend_factor()
    return {"blend": scale * point["blend"] * factor}


def kinematics(part: PassPart, point: Arrays) -> Arrays:
    """Those of the state that the last pass leads to."""
    state = part.inputs(point).state
    after = integrators.finish(part.model, state, part.substep(point), point["nodes"])
    return {name: getattr(after, name) for name in KINEMATICS}


def contact_forces(part: PassPart, point: Arrays) -> Arrays:
    """The last pass's share of the frame's mean contact forces."""
    model, substeps = part.model, part.model.settings.substeps
    on_nodes, on_things = part.problem(point).contact_forces(point["nodes"], len(model.frictions))
    return {
        "contact_forces": on_nodes[: len(model.masses)] / substeps,
        "pair_forces": on_things[: model.num_bodies] / substeps,
    }
