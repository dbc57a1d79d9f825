"""An estimate, from counted operations, of the worm's step in a large batch on a GPU."""

import jax
import numpy as np
from worm import wave, worm

import hydrostat as hs

# The makers' peaks: float64 operations a second, bytes a second, and bytes.
GPUS = {"H100 SXM": (34e12, 3.35e12, 80e9), "RTX 4090": (1.3e12, 1.0e12, 24e9)}
ITERATIONS = 26  # Twice the median, because a batch waits for its slowest member.


def main() -> None:
    bodies, obstacles = worm().bodies, worm().obstacles
    world = hs.World(bodies, obstacles, solver="device")
    first = world.initial_state()
    assembly = (
        jax.jit(hs.measures.force_and_stiffness).lower(world, first).compile().cost_analysis()
    )
    # Numbered along its length, its vertices fall into blocks that touch only their neighbours.
    mesh = bodies[0].mesh
    width = np.ptp(np.argsort(np.lexsort(mesh.vertices.T[::-1]))[mesh.edges], axis=1).max()
    groups = -(-len(mesh.vertices) // width)
    # For each block: two products, a Cholesky factor and its inverse; and about ten passes.
    operations = assembly["flops"] + groups * (4 + 1 / 3 + 1) * (3 * width) ** 3
    traffic = assembly["bytes accessed"] + groups * 10 * 2 * 8 * (3 * width) ** 2
    batch = hs.Batch(lambda activations: hs.step(world, first, activations).positions)
    memory = batch.footprint(np.array([wave(k) for k in range(8)])).bytes / 8
    print(
        f"An iteration: {operations / 1e6:.0f} million operations and {traffic / 1e6:.0f} MB moved."
    )
    print(f"A member: {memory / 1e6:.0f} MB.")
    for name, (speed, bandwidth, size) in GPUS.items():
        peak = 1 / (ITERATIONS * max(operations / speed, traffic / bandwidth))
        print(
            f"{name}: {0.8 * size / memory:.0f} members; "
            f"{0.1 * peak:.0f} to {0.5 * peak:.0f} steps a second, at 10% to 50% of its peak"
        )


if __name__ == "__main__":
    main()
