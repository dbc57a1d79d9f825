"""Tiny worlds for the simulator's tests, and what is measured in them.

A step compiles once for each size of mesh and each structure of world, but not for their numbers.
So every `bar_world` has fibers, damping and a plane, whether or not a test uses them.
"""

import jax
import numpy as np

import hydrostat as hs

G, DT = 9.81, 1 / 40
SIZE = np.array([0.4, 0.2, 0.1])
NO_GRAVITY = (0, 0, 0)
Rubber = hs.materials.StableNeoHookean

# The ends of three fibers, as shares of the bar's sides: along it, across it, and oblique.
_FIBERS = np.array(
    [
        [(0.1, 0.5, 0.2), (0.9, 0.5, 0.2)],
        [(0.4, 0.1, 0.5), (0.4, 0.9, 0.5)],
        [(0.3, 0.2, 0.3), (0.8, 0.7, 0.9)],
    ]
)


def bar(*, scale=1.0, turn=None, gap=1e-3, young=1e5, poisson=0.3, spread=0.4, **options):
    """A body of 96 tets, `gap` above z = 0. Its fibers' radius is `spread` times its length."""
    box, turn = hs.shapes.box(SIZE, (4, 2, 2)), np.eye(3) if turn is None else turn
    strength = options.pop("strength", 1e4)

    def placed(points):
        return scale * points @ turn.T + (0, 0, gap)

    fibers = [hs.Fiber(placed(ends * SIZE), spread * scale * SIZE[0], strength) for ends in _FIBERS]
    mesh = hs.Mesh(placed(box.vertices), box.tets)
    options = {"damping": 0.0, "self_contact": False, "name": "bar"} | options
    return hs.Body(mesh, Rubber(young, poisson), fibers=fibers, **options)


def bar_world(body=None, *, ground=0.0, friction=0.5, **options):
    """A bar over a level plane at the height `ground`."""
    plane = hs.Plane((0, 0, ground), (0, 0, 1), friction, name="ground")
    return hs.World([body or bar()], [plane], **options)


def floating(body=None, **options):
    """A bar that is out of the plane's reach, and weightless unless told otherwise."""
    return bar_world(body, ground=-1e3, **({"gravity": NO_GRAVITY} | options))


def slope(angle):
    """Gravity on ground that falls away along x."""
    return G * np.array([np.sin(angle), 0, -np.cos(angle)])


def rollout(world, frames, activations=None, *, state=None, **options):
    """The states from the first to the last, as one `State` of stacked NumPy arrays."""
    states = [state or world.initial_state()]
    for _ in range(frames):
        states.append(hs.step(world, states[-1], activations, **options))
    return jax.tree.map(lambda *leaves: np.stack(leaves), *states)


def at(states, frame):
    return jax.tree.map(lambda leaf: jax.device_put(leaf[frame]), states)


def mean(world, vectors, body=0):
    """The mean over a body's mass of `vectors` (..., n, 3)."""
    own = world.vertices(body)
    return np.average(np.asarray(vectors)[..., own, :], -2, np.asarray(world.masses)[own])


def weight(world, body=0):
    return G * np.asarray(world.masses)[world.vertices(body)].sum()


def angular_momentum(world, states):
    """Of one body about its centre."""
    arms = states.positions - mean(world, states.positions)[..., None, :]
    return np.asarray(world.masses) @ np.cross(arms, states.velocities)


def spinning(mesh, rates):
    """The velocities of a rigid turn about the centre."""
    return np.cross(rates, mesh.vertices - mesh.centre)


def central_differences(function, x, step):
    """The Jacobian, with the inputs last."""
    columns = [np.subtract(function(x + h), function(x - h)) for h in step * np.eye(len(x))]
    return np.stack(columns, axis=-1) / (2 * step)


def assert_near(found, expected, tolerance):
    """The largest error is within `tolerance` of the largest expected value."""
    expected = np.asarray(expected)
    error = np.abs(np.asarray(found) - expected).max() / np.abs(expected).max()
    assert error <= tolerance, f"off by {error:.2e}:\n{found}\nis not\n{expected}"
