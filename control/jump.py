"""A jump, as phases: crouch, push, leave, fly, land and stand.

Each phase plans from the state that it starts in, so errors do not add up. All have the same terms
and differ only in their numbers, so they share one compiled program.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..materials.numbers import number, positive
from ..simulator import State, World
from . import events, goals
from .goal import Goal
from .phases import Phase
from .probes import Probe, sole

_UP = np.array([0.0, 0.0, 1.0])
_LEVEL = 1 - _UP


def jump(
    world: World,
    to: Any,
    height: float,
    *,
    facing: float = 0.0,
    push: float | None = None,
    rest: float = 0.3,
    body: Any = 0,
    foot: Any = None,
    pose: Any = None,
) -> list[Phase]:
    """The phases of one jump of a standing body. Join several with +.

    Args:
        to: Where the foot should land: (x, y, z), or (x, y) at the level of its rest pose.
        height: How far the centre of mass rises in flight, above the higher end.
        facing: The heading to land in, in radians about z from the rest pose.
        push: The seconds that it pushes off for. A longer push is gentler, from a deeper crouch.
        rest: The seconds in which it stands up afterwards.
        foot: The part that it stands on; by default, its lowest vertices.
        pose: Positions (n, 3) whose shape it holds in flight; by default, the rest shape.
    """
    plan = _Plan(world, to, height, facing, push, body, foot, pose)
    rest = float(positive(rest, "rest"))
    return [
        Phase(aim=plan.crouch, until=2 * plan.push, name="crouch"),
        Phase(aim=plan.push_off, until=plan.push, name="push"),
        Phase(aim=plan.leave, until=events.lift_off(world, body), within=0.25, name="leave"),
        Phase(aim=plan.fly, until=events.touch_down(world, body), name="fly"),
        Phase(aim=plan.land, until=plan.push, name="land"),
        Phase(aim=lambda start: plan.stand(start, rest), until=rest, name="stand"),
    ]


class _Glide(NamedTuple):
    """A cubic in time between two vectors and their rates, which then carries straight on."""

    start: Any
    start_rate: Any
    end: Any
    end_rate: Any
    seconds: float

    def __call__(self, time: Array) -> Array:
        a, u, b, v = (np.broadcast_to(np.asarray(x, float), 3) for x in self[:4])
        span = float(self.seconds)
        s, late = jnp.minimum(time / span, 1), jnp.maximum(time - span, 0)
        bend = (1 - s) * (span * u - (b - a)) - s * (span * v - (b - a))
        return jnp.asarray(a + s * (b - a) + s * (1 - s) * bend + late * v)

    def rate(self, time: Array) -> Array:
        return (self(time + 1e-5) - self(time - 1e-5)) / 2e-5


class _Stance(NamedTuple):
    """Where a body is. Headings, spin and tilt are rotation vectors."""

    centre: np.ndarray
    velocity: np.ndarray
    heading: np.ndarray
    spin: np.ndarray
    tilt: np.ndarray
    foot: np.ndarray
    foot_heading: np.ndarray
    standing: np.ndarray
    """Where the centre would be in the rest pose, on this foot."""


class _Plan:
    def __init__(
        self,
        world: World,
        to: Any,
        height: float,
        facing: float,
        push: float | None,
        body: Any,
        foot: Any,
        pose: Any,
    ) -> None:
        self._world, self._body, self._pose = world, body, pose
        self._part = sole(world, body) if foot is None else foot
        self._centre, self._foot = Probe(world, body), Probe(world, body, self._part)
        self._to = number(to, "A jump's `to`", shapes=((2,), (3,)))
        self._height, self._facing = positive(height, "A jump's height"), number(facing, "facing")
        self._g, dt = -float(world.gravity[2]), float(world.dt)
        if not self._g > 0:
            raise ValueError("A jump needs gravity that points down the z axis.")
        first = world.initial_state()
        self._above = np.asarray(self._centre.position(first) - self._foot.position(first))
        self._to = np.append(self._to, self._foot.position(first)[2])[:3]
        if push is None:  # The centre then travels a third of its height.
            push = 2 / 3 * self._above[2] / (2 * self._g * self._height) ** 0.5
        self.push = dt * max(2, round(float(positive(push, "push")) / dt))

    def crouch(self, start: State) -> Goal:
        now = self._measure(start)
        launch, spin = self._launch(now)
        low = now.standing - launch[2] * self.push / 4 * _UP
        wound, seconds = now.foot_heading - spin * self.push / 4, 2 * self.push
        path = _Glide(now.centre, now.velocity, low, 0, seconds)
        return self._standing(now, path, _Glide(now.heading, now.spin, wound, 0, seconds))

    def push_off(self, start: State) -> Goal:
        now, seconds = self._measure(start), self.push
        launch, spin = self._launch(now)
        # A frame's velocity is its mean, so the push has to be half a frame ahead.
        launch = launch * seconds / (seconds - float(self._world.dt) / 2)
        path = _Glide(now.centre, 0, now.centre + launch * seconds / 2, launch, seconds)
        turning = _Glide(now.heading, 0, now.heading + spin * seconds / 2, spin, seconds)
        return self._standing(now, path, turning)

    def leave(self, start: State) -> Goal:
        """Draw the foot up, with no last kick to spoil the launch."""
        return self.fly(start, steering=3.0)

    def fly(self, start: State, steering: float = 0.0) -> Goal:
        """Nothing steers the centre now, but the foot can still reach for its mark."""
        now, dt = self._measure(start), float(self._world.dt)
        mark, rise = self._to, now.velocity[2] - self._g * dt / 2
        drop = now.centre[2] - mark[2] - self._above[2]
        seconds = max((rise + max(rise**2 + 2 * self._g * drop, 0) ** 0.5) / self._g, dt)
        reach = (mark - now.centre - now.velocity * seconds) * _LEVEL
        reach *= min(1, 0.4 * self._above[2] / max(np.linalg.norm(reach), 1e-12))
        facing = _near(self._facing * _UP, now.foot_heading)
        leaving = now.velocity * _LEVEL + rise * _UP
        landing = leaving - self._g * seconds * _UP
        lagging = (self._foot.velocity(start) - now.velocity) * np.array([0.5, 0.5, 0.25])
        return self._goal(
            _Glide(
                now.centre,
                leaving,
                now.centre + seconds * (leaving + landing) / 2,
                landing,
                seconds,
            ),
            _Glide(now.heading, now.spin, now.heading + now.spin * seconds, now.spin, seconds),
            _Glide(now.tilt, 0, now.tilt, 0, seconds),
            _Glide(now.foot - now.centre, lagging, reach - self._above[2] * _UP, 0, seconds),
            _Glide(now.foot_heading, now.spin, facing, 0, seconds),
            steering=steering,
            flying=1.0,
        )

    def land(self, start: State) -> Goal:
        """Brake steadily, into a crouch no deeper than the first."""
        now = self._measure(start)
        room = now.centre[2] - now.standing[2] + self._launch(now)[0][2] * self.push / 4
        fall = max(-now.velocity[2], 1e-9)
        seconds = np.clip(2 * room / fall, 2 * float(self._world.dt), self.push)
        return self._rest_at(now, now.centre[2] - fall * seconds / 2, seconds)

    def stand(self, start: State, seconds: float) -> Goal:
        now = self._measure(start)
        return self._rest_at(now, now.standing[2], seconds)

    def _rest_at(self, now: _Stance, level: float, seconds: float) -> Goal:
        path = _Glide(now.centre, now.velocity, (*now.standing[:2], level), 0, seconds)
        turning = _Glide(now.heading, now.spin, now.foot_heading, 0, seconds)
        return self._standing(now, path, turning)

    def _launch(self, now: _Stance) -> tuple[np.ndarray, np.ndarray]:
        """The velocity and the spin to leave with."""
        g, push, way = self._g, self.push, self._to - now.foot
        climb = max(way[2], 0) + self._height
        rise = (2 * g * climb) ** 0.5
        fall = climb + rise * push / 4 - way[2]
        flight = rise / g + (2 * fall / g) ** 0.5
        speed = way * _LEVEL / (flight + push)
        spin = (_near(self._facing * _UP, now.foot_heading) - now.foot_heading) / (
            flight + push / 2
        )
        # Implicit Euler flies as if it had left half a step earlier.
        return speed + (rise + g * float(self._world.dt) / 2) * _UP, spin

    def _measure(self, state: State) -> _Stance:
        centre, foot = self._centre, self._foot
        turn = np.asarray(centre.rotation(state))
        heading, foot_heading = _heading(turn), _heading(np.asarray(foot.rotation(state)))
        (x, y, z), angle = self._above, foot_heading[2]
        above = (x * np.cos(angle) - y * np.sin(angle), x * np.sin(angle) + y * np.cos(angle), z)
        return _Stance(
            centre=np.asarray(centre.position(state)),
            velocity=np.asarray(centre.velocity(state)),
            heading=_near(heading, foot_heading),
            spin=np.asarray(centre.angular_velocity(state)) * _UP,
            tilt=np.cross(_UP, turn[:, 2]),
            foot=np.asarray(foot.position(state)),
            foot_heading=foot_heading,
            standing=np.asarray(foot.position(state)) + above,
        )

    def _standing(self, now: _Stance, path: _Glide, turning: _Glide) -> Goal:
        planted = _Glide(now.foot_heading, 0, now.foot_heading, 0, 1.0)
        righting = _Glide(now.tilt, 0, 0, 0, max(turning.seconds, 0.2))
        return self._goal(path, turning, righting, planted, planted, steering=1.0, flying=0.0)

    def _goal(
        self,
        path: _Glide,
        turning: _Glide,
        righting: _Glide,
        reach: _Glide,
        foot_turning: _Glide,
        *,
        steering: float,
        flying: float,
    ) -> Goal:
        world, body, half = self._world, self._body, float(self._world.dt) / 2

        def spin(time: Array) -> Array:
            return turning.rate(time - half) + righting.rate(time - half)

        steered = (
            20 * goals.position(world, path, settle=0.1, body=body)
            + 5 * goals.angular_velocity(world, spin, body=body)
            + goals.orientation(world, turning, settle=0.1, body=body)
        )
        foot: Any = {"body": body, "part": self._part, "settle": 0.03}
        reaching = 2 * goals.relative_position(world, reach, to=self._centre, **foot)
        shape = self._pose if flying else None
        return (
            steering * steered
            + flying * reaching
            + 10 * goals.orientation(world, foot_turning, **foot)
            + 10 * goals.pose(world, **foot)
            + (0.1 + flying) * goals.pose(world, shape, settle=0.05, body=body)
            + 10 * goals.effort()
            + 3 * goals.rate_limit()
        )


def _heading(rotation: np.ndarray) -> np.ndarray:
    return np.arctan2(rotation[1, 0] - rotation[0, 1], rotation[0, 0] + rotation[1, 1]) * _UP


def _near(heading: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The same heading, within half a turn of the other."""
    return other + (heading - other + np.pi) % (2 * np.pi) - np.pi
