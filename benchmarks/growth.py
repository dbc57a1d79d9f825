"""How a Newton iteration and the broad phase grow with the mesh. Each case has its own process."""

import ast
import subprocess
import sys

import jax
import numpy as np
import yardstick
from timing import cost, peak_megabytes

import hydrostat as hs

RUBBER = hs.materials.StableNeoHookean(5e4, 0.4)
MESHES = {
    "bar": lambda *cells: hs.shapes.box((1, 0.16, 0.16), cells),
    "ball": lambda *cells: hs.shapes.ball(0.2, cells),
}


def newton(shape: str, *cells: int) -> tuple[int, float, float]:
    """Tets, yardsticks an iteration, and the process's peak memory, as a body settles."""
    mesh = MESHES[shape](*cells).on_ground()
    world = hs.World([hs.Body(mesh, RUBBER)], [hs.Plane(friction=0.6)])
    stats = hs.simulate(world, 3 if len(mesh.tets) > 50_000 else 6, progress=False).stats
    each = stats["seconds"][1:].sum() / stats["iterations"][1:].sum()
    return len(mesh.tets), each / yardstick.seconds(), peak_megabytes()


def broad_phase(cells: int) -> tuple[int, float, float]:
    """Triangles, yardsticks a search, and the search's workspace, for a plate in flight."""
    mesh = hs.shapes.box((cells / 50, cells / 50, 0.02), (cells, cells, 1))
    world = hs.World([hs.Body(mesh, RUBBER, velocity=(3, 1, 2))])
    arguments = world, world.initial_state()
    search = jax.jit(hs.measures.near_pairs).lower(*arguments).compile()
    workspace = search.memory_analysis().temp_size_in_bytes / 2**20
    return len(mesh.surface), cost(search, [arguments] * 9).yardsticks, workspace


def measured(*case: object) -> np.ndarray:
    output = subprocess.run(
        [sys.executable, __file__, repr(case)], stdout=subprocess.PIPE, check=True
    )
    size, yardsticks, megabytes = result = np.array(ast.literal_eval(output.stdout.decode()))
    print(
        f"{case!s:36s} size {size:7.0f} {yardsticks:7.2f} yardsticks {megabytes:7.0f} MB",
        flush=True,
    )
    return result


def main() -> None:
    for small, large in (
        (("newton", "bar", 27, 4, 4), ("newton", "bar", 54, 9, 9)),
        (("newton", "ball", 8, 8, 8), ("newton", "ball", 16, 18, 18)),
        (("broad_phase", 17), ("broad_phase", 56)),
    ):
        size, time, memory = 1 / measured(*small) * measured(*large)
        print(
            f"  {size:.1f} times the size: {time:.1f} times the time, {memory:.1f} times the memory"
        )
    measured("newton", "ball", 26, 26, 26)


if __name__ == "__main__":
    if len(sys.argv) == 1:
        main()
    else:
        name, *arguments = ast.literal_eval(sys.argv[1])
        print([float(value) for value in globals()[name](*arguments)])
