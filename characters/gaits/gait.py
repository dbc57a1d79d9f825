"""A gait: activations as a function of the phase, of a command, and of how the body leans."""

import dataclasses
import json
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...simulator import Body
from ...simulator.runs.files import atomically
from ...support.aliases import File
from .bearing import Bearing

VERSION = 1

HARMONICS = 5
"""The first features: 1, and the sine and cosine of the phase and of twice the phase."""
STEERED = 11
"""So many features need no feedback: the harmonics, and then three for each part of a command."""
FEATURES = 29

TURNING_RADIUS = 1.0
"""Of the sharpest turn, in lengths of the body."""
SLOWEST, FASTEST = -0.3, 0.25
"""The range of a command's `pace`."""

_FELT_LEAN = 0.25  # In radians. Feedback is measured in this, and in the rates that go with it.
# A gait fits a body that has this share of its muscles, and is its size to within this factor.
_SHARED_MUSCLES, _SAME_SIZE = 0.6, 1.25
_NEAREST_BOUND = 0.9  # An activation that rests on a bound starts this far towards it instead.


class Command(NamedTuple):
    """What a gait is asked for."""

    pace: Any = 0.0
    """The share by which to go faster than its own speed."""
    turn: Any = 0.0
    """From -1 for the sharpest turn to the right, to 1 for that to the left."""


class Rhythm(NamedTuple):
    """A gait's numbers, as compiled code takes them."""

    weights: Float[Any, "M features"]
    period: Any
    speed: Any
    length: Any
    tipping: Any
    """The time in which the body tips over: the root of its centre's height over gravity."""

    @property
    def stride(self) -> Any:
        return self.speed * self.period

    def turning(self, command: Command) -> Any:
        """The rate that a command asks for, in radians a second."""
        return command.turn * self.speed / (TURNING_RADIUS * self.length)

    def activations(
        self, time: Array, command: Command, now: Bearing, bounds: Any
    ) -> Float[Array, " M"]:
        """For the frame that starts with the bearing `now`, and ends at `time`."""
        waves = harmonics(time / self.period)
        hurry = now.velocity[:2] - self.speed * (1 + command.pace) * np.array([1, 0])
        rates = now.spin[:2] * self.tipping, hurry * self.tipping / (0.4 * self.length)
        senses = jnp.tanh(jnp.concatenate([now.lean, *rates]) / _FELT_LEAN)
        factors = jnp.concatenate([jnp.stack([command.pace, command.turn]), senses])
        features = jnp.concatenate([waves, jnp.outer(factors, waves[:3]).ravel()])
        return _within(self.weights @ features, bounds)


def muscle_names(body: Body) -> list[str]:
    """A name for each of a body's activations, by which a gait finds it in another cage."""
    actuators, counts, names = (*body.fibers, *body.actuators), Counter(), []
    for name in (each.name or "muscle" for each in actuators for _ in range(each.size)):
        counts[name] += 1
        names.append(name if counts[name] == 1 else f"{name} ({counts[name]})")
    return names


def harmonics(phase: Any) -> Float[Array, " 5"]:
    """At a phase that counts periods."""
    sine, cosine = jnp.sin(2 * jnp.pi * phase), jnp.cos(2 * jnp.pi * phase)
    return jnp.stack([jnp.ones(()), sine, cosine, 2 * sine * cosine, cosine**2 - sine**2])


def _within(drives: Array, bounds: Any) -> Array:
    """Bent smoothly into the bounds. A small drive gives that share of the larger bound."""
    centre, half = (bounds[1] + bounds[0]) / 2, (bounds[1] - bounds[0]) / 2
    rest = jnp.clip(-centre / jnp.where(half > 0, half, 1), -_NEAREST_BOUND, _NEAREST_BOUND)
    slope = jnp.tanh(drives * (1 + jnp.abs(rest)) / (1 - rest**2))
    return centre + half * (slope + rest) / (1 + slope * rest)


@dataclass(frozen=True, eq=False)
class Gait:
    """A way of walking. `find_gait` and `load_gait` make one, and `walk` performs it.

    Attributes:
        speed: That which it was asked for, in m/s.
        measured_speed: That which it reached on level ground, with no controller, in m/s.
        agility: The shares of a turn to the left and of one to the right that it made there.
        period: Of one stride, in seconds.
        length: Of the body that it was found for, in metres.
        tipping: The time in which that body tips over, in seconds, which scales the feedback.
        symmetry: "alternate", "together" or None.
        muscles: The name of each of the M activations.
        weights: (M, 29): the share of each activation in each wave of the phase, by itself and
            times the pace, the turn, the lean, the spin and the miss in velocity.
        feet: The names of the k parts that step. A body that crawls has none.
        cycle: What the body does at each of p even phases: its "lean" (p, 2), its "velocity" and
            "spin" (p, 3), and how far its "feet" are from their rest places (p, k, 3).
        losses: That of each iteration of the search.
    """

    speed: float
    measured_speed: float
    agility: tuple[float, ...]
    period: float
    length: float
    tipping: float
    symmetry: str | None
    muscles: tuple[str, ...]
    weights: np.ndarray
    feet: tuple[str, ...]
    cycle: dict[str, np.ndarray]
    losses: tuple[float, ...] = ()

    def __repr__(self) -> str:
        return (
            f"<Gait: {self.measured_speed:.3g} m/s, a stride of {self.period:.3g} s, "
            f"{len(self.muscles)} activations>"
        )

    def weights_for(self, body: Body, name: str = "the body") -> np.ndarray:
        """Its weights in the order of a body's activations, (M, 29).

        Args:
            body: The creature that it was found for, on any cage. That has the same feet, and most
                of the same muscles. Those that the gait lacks get zeros.
            name: Stands for the body in errors.

        Raises:
            ValueError: If it is another creature, or has another size.
        """
        rows, own = dict(zip(self.muscles, self.weights, strict=True)), muscle_names(body)
        shared, length = len(rows.keys() & own), float(body.mesh.extent.max())
        if shared < _SHARED_MUSCLES * len(rows) or not set(self.feet) <= set(body.mesh.parts):
            raise ValueError(
                f"The gait is another creature's: {name!r} has {shared} of its {len(rows)} muscles"
                f"{f', and must have {self.feet}' * bool(self.feet)}. Find a gait for this one."
            )
        if not 1 / _SAME_SIZE < length / self.length < _SAME_SIZE:
            raise ValueError(
                f"The gait was found for a body {self.length:.3g} m long, but {name!r} is "
                f"{length:.3g} m long. Give it that length, or find a gait for this size."
            )
        return np.array([rows.get(muscle, np.zeros(FEATURES)) for muscle in own])

    def save(self, path: File, *, overwrite: bool = False) -> Path:
        """Write it as JSON, which `load_gait` reads back exactly.

        Args:
            path: The file. Its folder is made if need be.
            overwrite: Whether to replace a file that is there.

        Returns:
            The path.

        Raises:
            FileExistsError: If there is a file that it may not replace.
        """
        if (path := Path(path)).exists() and not overwrite:
            raise FileExistsError(f"{path} exists. Choose another name, or pass overwrite=True.")
        path.parent.mkdir(parents=True, exist_ok=True)
        contents = {"format": "hydrostat gait", "version": VERSION, **vars(self)}
        with atomically(path) as file:
            file.write(json.dumps(contents, default=np.ndarray.tolist).encode())
        return path


def load_gait(path: File) -> Gait:
    """Read a gait that `Gait.save` or `find_gait` wrote.

    Args:
        path: Its file.

    Raises:
        ValueError: If the file holds no gait, is damaged, or is from a later release.
    """
    text = Path(path).read_bytes()
    try:
        stored = json.loads(text)
        if stored["format"] == "hydrostat gait" and stored["version"] <= VERSION:
            return _checked({field.name: stored[field.name] for field in dataclasses.fields(Gait)})
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError) as error:
        raise ValueError(f"{path} holds no gait, or is damaged. Find the gait again.") from error
    raise ValueError(f"{path} is not a gait that this release can read. Upgrade hydrostat.")


def _checked(stored: dict[str, Any]) -> Gait:
    """It raises a `ValueError` or a `TypeError` unless all the numbers are finite and fit."""
    sizes = {name: float(stored[name]) for name in ("speed", "period", "length", "tipping")}
    muscles, feet = (tuple(map(str, stored[name])) for name in ("muscles", "feet"))
    weights = np.array(stored["weights"], float).reshape(len(muscles), FEATURES)
    phases = len(stored["cycle"]["lean"])
    shapes = {"lean": (2,), "velocity": (3,), "spin": (3,), "feet": (len(feet), 3)}
    cycle = {k: np.array(stored["cycle"][k], float).reshape(phases, *s) for k, s in shapes.items()}
    agility = np.array(stored["agility"], float).reshape(2)
    numbers = weights, agility, *cycle.values(), [*sizes.values()]
    if not (all(np.isfinite(each).all() for each in numbers) and min(phases, *sizes.values()) > 0):
        raise ValueError("A number is out of range.")
    return Gait(
        **sizes,
        measured_speed=float(stored["measured_speed"]),
        agility=tuple(agility.tolist()),
        symmetry=stored["symmetry"],
        muscles=muscles,
        weights=weights,
        feet=feet,
        cycle=cycle,
        losses=tuple(map(float, stored["losses"])),
    )
