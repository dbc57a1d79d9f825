"""Where to head for, on the way to a mark or along a path. It is all seen from above."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...control import Path
from ...simulator.world.model import STANDARD_GRAVITY
from .bearing import Bearing
from .gait import TURNING_RADIUS

NEAR = 0.3
"""A body has arrived within this share of its length of the route's end."""

# It turns for a mark that it would pass within the first share of its length, and stops when it
# draws level with one that is within the second.
_GRAZES, _STOPS = 0.22, 0.27
_LOOKS_AHEAD = 0.8  # In lengths of the body.
_SHARPEST = np.radians(12)  # If a mark is this far to one side, the turn is the sharpest.
_STRAYED = 1.4  # A body that has strayed from a path may be asked for this many times that turn.
_SAMPLES = 256

# An easy speed, and the time lost in starting and stopping, in units of length and gravity.
_EASY, _STARTING_AND_STOPPING = 0.065, 9.0


def speed_for(
    mark: np.ndarray, length: float, seconds: float | None, speed: float | None = None
) -> tuple[float, float]:
    """The speed to ask of a gait and the seconds to allow, from the origin and facing +x.

    With no `seconds`, they follow from the `speed`, which is by default an easy one.
    """
    swing, radius = (length / STANDARD_GRAVITY) ** 0.5, TURNING_RADIUS * length
    aside = np.hypot(mark[0], radius - abs(mark[1]))  # From the centre of the sharpest turn.
    angle = np.arctan2(mark[0], radius - abs(mark[1])) % (2 * np.pi)
    if aside >= radius - _GRAZES * length:
        straight = max(aside**2 - radius**2, 0) ** 0.5
        way = straight + radius * max(angle - np.arctan2(straight, radius), 0)
    else:
        way = np.linalg.norm(mark) + 2 * np.pi * radius
    way = 0 if np.linalg.norm(mark) < NEAR / 2 * length else way
    easy, idle = _EASY * length / swing, _STARTING_AND_STOPPING * swing
    if seconds is None:
        return speed or easy, float(way / (speed or easy) + 1.25 * idle)
    return float(max(way / max(seconds - idle, seconds / 2), easy / 3)), seconds


class Steering(NamedTuple):
    """What a route asks of a body where it now is."""

    turn: Float[Array, ""]
    """As for a `Command`."""
    left: Float[Array, ""]
    """The metres still to go, which are zero or less once it has passed the end."""
    target: Float[Array, " 2"]
    """A place on the way, close to the body, for the viewer to show."""


class ToMark(NamedTuple):
    """The way to a point, from wherever the body is."""

    end: np.ndarray
    size: float
    """The body's length."""

    def course(self, now: Bearing, _: Array) -> Steering:
        ahead, aside = _seen_from(now, self.end)
        distance, radius = jnp.hypot(ahead, aside + 1e-12), TURNING_RADIUS * self.size
        turn = jnp.clip(jnp.arctan2(aside, ahead + 1e-12) / _SHARPEST, -1, 1)
        # It could only circle a mark that lies well within its turn, so it first walks clear.
        is_inside = jnp.hypot(ahead, radius - jnp.abs(aside)) < radius - _GRAZES * self.size
        is_inside &= ahead <= 0
        is_near = distance < _STOPS * self.size
        left = jnp.where(is_near, ahead, distance)
        share = jnp.minimum(_LOOKS_AHEAD * self.size / distance, 1)
        target = now.centre[:2] + share * (self.end - now.centre[:2])
        return Steering(jnp.where(is_inside | is_near, 0.0, turn), left, target)


class AlongPath(NamedTuple):
    """The way along a path, from near its first point, by pure pursuit (Coulter 1992)."""

    path: Path
    size: float

    @property
    def end(self) -> np.ndarray:
        return np.asarray(self.path(self.path.length))[:2]

    def course(self, now: Bearing, planned: Array) -> Steering:
        """The `planned` distance tells apart the stretches of a path that meets itself."""
        length, size = self.path.length, self.size
        first = jnp.clip(planned / 2 - size, 0, max(length - size, 0))
        tried = first + np.linspace(0, 1, _SAMPLES) * (
            jnp.minimum(1.5 * planned + size, length + size) - first
        )
        places, onwards = (jax.vmap(self.path)(tried + k * size / 10)[:, :2] for k in (0, 1))
        ways = (onwards - places) * 10 / size
        misses = jnp.sum((places - now.centre[None, :2]) ** 2, axis=1) / size**2
        misses += (1 - ways @ now.axes[0, :2]) / 4 + ((tried - planned) / size) ** 2 / 1000
        nearest = jnp.argmin(misses)
        done = tried[nearest] + ways[nearest] @ (now.centre[:2] - places[nearest])
        ahead, aside = _seen_from(now, self.path(done + _LOOKS_AHEAD * size)[:2])
        curvature = 2 * aside / (ahead**2 + aside**2 + 1e-12)
        turn = jnp.where(ahead > 0, curvature * TURNING_RADIUS * size, jnp.where(aside < 0, -1, 1))
        return Steering(
            jnp.clip(turn, -_STRAYED, _STRAYED),
            length - done,
            self.path(jnp.clip(done, 0, length))[:2],
        )


def _seen_from(now: Bearing, place: Any) -> Float[Array, " 2"]:
    """How far ahead of the body it is, and how far to its left."""
    x, y = now.axes[0, :2] / jnp.sqrt(now.axes[0, :2] @ now.axes[0, :2])
    return jnp.array([[x, y], [-y, x]]) @ (place - now.centre[:2])
