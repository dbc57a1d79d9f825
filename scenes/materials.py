"""A box of each material is bent, compressed, stretched and twisted.

From left to right they stand in the order of NAMES. All have the same moduli at rest.
"""

import jax.numpy as jnp
import numpy as np

import hydrostat as hs

NAMES = (
    "StableNeoHookean,NeoHookean,StVK,Corotated,MooneyRivlin,Ogden,Yeoh,Polynomial,ArrudaBoyce,"
    "Fung,VolumePreserving,Reinforced,ExampleBased"
)
WIDTH, HEIGHT, SPACING = 0.1, 0.25, 0.24
CELLS = {"default": (3, 3, 7), "paper": (10, 10, 25)}


def material(name: str, young: float, poisson: float, row: hs.Mesh) -> hs.materials.Material:
    if name not in NAMES.split(","):
        raise ValueError(f"There is no material {name!r}; choose from {NAMES}.")
    options = {}
    if name == "Reinforced":
        options = {"direction": (1, 0, 1), "stiffness": 5 * young}
    if name == "ExampleBased":  # It likes to bow sideways as it is compressed.
        x, y, z = row.vertices.T
        bowed = np.c_[x + 0.04 * np.sin(np.pi * z / HEIGHT) ** 2, y, 0.7 * z]
        options = {"mesh": row, "poses": [bowed], "stiffness": 2 * young}
    return getattr(hs.materials, name).from_elastic(young, poisson, **options)


def lid(points: np.ndarray, time: float) -> jnp.ndarray:
    """Where points (k, 2) of a box's top go, from the middle of its base. Each trial takes 1 s."""
    bend, compress, stretch, twist = jnp.sin(jnp.pi * jnp.clip(time - jnp.arange(4), 0, 1)) ** 2
    height, angle, turn = HEIGHT * (1 - 0.3 * compress + 0.6 * stretch), 1.1 * bend, 2.4 * twist
    x = jnp.cos(turn) * points[:, 0] - jnp.sin(turn) * points[:, 1]
    y = jnp.sin(turn) * points[:, 0] + jnp.cos(turn) * points[:, 1]
    chord = height * jnp.sinc(angle / (2 * jnp.pi))
    across, up = chord * jnp.sin(angle / 2), chord * jnp.cos(angle / 2)
    return jnp.stack([across + x * jnp.cos(angle), y, up - x * jnp.sin(angle)], axis=1)


def build(
    materials: str = NAMES,
    poisson: float = 0.4,
    stiffness: float = 1.0,
    resolution: str = "default",
) -> hs.Scene:
    if resolution not in CELLS:
        raise ValueError(f"resolution must be 'default' or 'paper', not {resolution!r}.")
    names = [name.strip() for name in materials.split(",")]
    box = hs.shapes.box((WIDTH, WIDTH, HEIGHT), CELLS[resolution])
    box = box.translated((-WIDTH / 2, -WIDTH / 2, 0))
    # The boxes are the pieces of one body, so that no contact between them needs compiling.
    row = hs.Mesh(
        np.vstack([box.translated((k * SPACING, 0, 0)).vertices for k in range(len(names))]),
        np.vstack([box.tets + k * len(box.vertices) for k in range(len(names))]),
    )
    each = [material(name, 1e5 * stiffness, poisson, row) for name in names]
    which = np.repeat(np.arange(len(names)), len(box.tets))

    own = np.tile(box.vertices, (len(names), 1))
    top, bottom = np.isclose(own[:, 2], HEIGHT), np.isclose(own[:, 2], 0)
    held = top | bottom

    def path(time: float) -> jnp.ndarray:
        return jnp.where(top[held, None], lid(own[held, :2], time) - own[held], 0.0)

    body = hs.Body(
        row, hs.materials.Piecewise(each, which), pinned=held, pin_path=path, self_contact=False
    )
    return hs.Scene(hs.World([body], gravity=(0, 0, 0), friction_passes=1), frames=160)


if __name__ == "__main__":
    hs.main(build)
