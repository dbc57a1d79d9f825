"""A solved frame as the stages of a tape. It mirrors `frame.outcome`, which JAX differentiates."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import jax
import numpy as np

from ...contact.buffers import Buffer
from ..energies.term import Pose
from ..stepping.frame import Solution
from ..stepping.remedies import Remedies
from ..stepping.substep import Passes, row
from ..world.model import Model
from ..world.state import State
from . import parts
from .minimum import MinimumStage
from .parts import FORCES, KINEMATICS, PassPart
from .tape import Arrays, Map, ScalarMap, TapeStage, Variable

Variables = Mapping[str, Variable]
"""Those of a state that depend on the plan, by name."""


def stages_of(
    model: Model,
    solution: Solution,
    before: Variables,
    activations: Variable,
    wanted: Collection[str],
    *,
    is_rehearsal: bool = False,
) -> tuple[list[TapeStage], Variables]:
    """The frame's stages, and the fields of the state after it: its kinematics and the `wanted`."""
    forces = {name: Variable() for name in FORCES if name in wanted}
    stages: list[TapeStage] = []
    fields = {name: before[name] for name in KINEMATICS if name in before}
    solved = solution.starts, solution.passes, solution.after.activations
    starts, passes, values = jax.tree.map(np.asarray, solved)
    for index in range(model.settings.substeps):
        start, solved = row((starts, passes), index)
        substep = _SolvedSubstep(model, start, solved, values, is_rehearsal)
        fields = substep.record(stages, fields, activations, forces)
    return stages, fields | forces | {"activations": activations}


def rehearsal(model: Model, state: State) -> Solution:
    """A frame in which nothing moves. Its stages compile what a solved one is likely to need."""
    substeps, count = model.settings.substeps, model.settings.friction_passes
    obstacles = np.asarray(model.sparsity.rest)[len(model.masses) :]
    nodes = np.concatenate([state.positions, obstacles])
    none = Buffer._make((np.zeros((count, 0, 4), np.int32), np.zeros(count, np.int32)))
    things = len(model.frictions)
    tried = Remedies._make((np.zeros(model.num_bodies, bool), np.ones((things, things)), 1.0))
    minima = Pose._make((np.stack([nodes] * count), none))
    blends = np.full(count, 1 / 2)  # If the integrator has a blend at all, it then varies.
    passes = Passes._make((minima, none, blends, tried, nodes))
    passes, starts = jax.tree.map(lambda array: np.stack([array] * substeps), (passes, state))
    return Solution._make((passes, None, 0, 0, None, False, starts, state))


class _SolvedSubstep(NamedTuple):
    model: Model
    start: State
    passes: Passes
    activations: np.ndarray
    is_rehearsal: bool

    @property
    def has_memory(self) -> bool:
        return self.model.settings.integrator == "bdf2"

    def record(
        self, stages: list[TapeStage], fields: Variables, activations: Variable, forces: Variables
    ) -> dict[str, Variable]:
        """Adds its stages, and returns the kinematics at its end."""
        inputs, first, final = dict(fields), self._first_that_counts(), len(self.passes.blends) - 1
        if fields:  # It is the first pass's lag. If that is left out, no friction reads it.
            inputs["lag"] = Variable()
            ends = {"positions": fields["positions"]}, {"lag": inputs["lag"]}
            at = self._parts(0)[0], self._point(0)
            stages.append(Map(parts.starting_nodes, *at, *ends, is_linear=True))
        for index in range(first, final + 1):
            pieces, point = self._parts(index), self._point(index)
            force, solved = Variable(), {"nodes": Variable(), "activations": activations}
            for part in pieces:
                own = _read_by(part, inputs)
                stages.append(Map(parts.force, part, point, own, {"force": force}, solved))
            stages.append(MinimumStage(pieces, point, force, activations, solved["nodes"]))
            if index < final:
                blend = self._blend(stages, index, inputs | solved)
                inputs = {**fields, "lag": solved["nodes"], **blend}
                continue
            for part in pieces if forces else ():
                own = _read_by(part, inputs) | {"nodes": solved["nodes"]}
                stages.append(Map(parts.contact_forces, part, point, own, forces))
            own = {k: v for k, v in inputs.items() if k != "lag"} | {"nodes": solved["nodes"]}
            fields = {name: Variable() for name in KINEMATICS[: 2 + self.has_memory]}
            is_linear = "blend" not in own
            stages.append(Map(parts.kinematics, pieces[0], point, own, fields, is_linear=is_linear))
        return dict(fields)

    def _first_that_counts(self) -> int:
        """A pass with no friction and a steady blend owes nothing to those before it."""
        for index in reversed(range(1, len(self.passes.blends))):
            if not (self.is_rehearsal or self._has_friction(index) or self._is_blended(index)):
                return index
        return 0

    def _has_friction(self, index: int) -> bool:
        planes, lag = self.model.planes, self.passes.minima.nodes[index - 1]
        if self.passes.lagged.count[index] or planes is None:
            return bool(self.passes.lagged.count[index])
        points, normals = np.asarray(planes.points), np.asarray(planes.normals)
        gaps = lag @ normals.T - np.sum(points * normals, axis=1)
        return bool((gaps[np.asarray(self.model.areas) > 0] < float(self.model.d_hat)).any())

    def _is_blended(self, index: int) -> bool:
        """Whether a pass's blend varies, which it does not at 0 or 1."""
        is_steadied = self.passes.remedies.steadied.any()
        return self.has_memory and 0 < float(self.passes.blends[index]) < 1 and not is_steadied

    def _blend(self, stages: list[TapeStage], index: int, inputs: Variables) -> dict[str, Variable]:
        """The blend that follows a pass, if it varies."""
        if not self._is_blended(index + 1):
            return {}
        tried, is_next_final = self.passes.remedies, index + 2 == len(self.passes.blends)
        whole, first_pairs = self._whole(index), row(self.passes.lagged, 0)
        most = max(found.count for found in (first_pairs, whole.lagged, whole.pairs))
        if most or self.model.expects_pairs:
            size, model = parts.room_for(int(most)), self.model
        else:
            size, model = 0, self._parts(index)[0].model
        lagged, pairs, first_pairs = (parts.resized(b, size) for b in (*whole[-2:], first_pairs))
        whole = whole._replace(model=model, lagged=lagged, pairs=pairs)
        fixed = whole, first_pairs, tried.blend_scale if is_next_final else np.ones(())
        blend = {"blend": Variable()}
        stages.append(ScalarMap(parts.next_blend, fixed, self._point(index), inputs, blend))
        return blend

    def _whole(self, index: int) -> PassPart:
        lagged, pairs = row((self.passes.lagged, self.passes.minima.pairs), index)
        return PassPart._make(
            (self.model, self.start, self.passes.remedies, np.int32(index), lagged, pairs)
        )

    def _parts(self, index: int) -> list[PassPart]:
        has_surface = self.model.surface is not None and self.model.expects_pairs
        return parts.split(self._whole(index), at_least_two=self.is_rehearsal and has_surface)

    def _point(self, index: int) -> Arrays:
        nodes = self.passes.minima.nodes
        return {name: getattr(self.start, name) for name in KINEMATICS} | {
            "activations": self.activations,
            "blend": self.passes.blends[index],
            "lag": nodes[index - 1] if index else self.passes.start,
            "nodes": nodes[index],
        }


def _read_by(part: PassPart, inputs: Variables) -> dict[str, Variable]:
    """Pairs know nothing of velocities or of the integrator."""
    names = ("positions", "lag") if part.is_of_pairs else inputs
    return {name: inputs[name] for name in names if name in inputs}
