"""How the time to load a mesh grows with its size, and how fast a false header is refused."""

import resource
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import meshio

import hydrostat as hs

FORMATS = {
    "Gmsh 2.2 text": ("msh", "gmsh22", {"binary": False}),
    "Gmsh 4.1 text": ("msh", "gmsh", {"binary": False}),
    "Gmsh 4.1 binary": ("msh", "gmsh", {"binary": True}),
    "Abaqus": ("inp", "abaqus", {}),
    "Medit": ("mesh", "medit", {}),
    "VTU": ("vtu", "vtu", {}),
}
SMALL, LARGE = (17, 17, 17), (170, 17, 17)


def cpu_seconds() -> float:
    """Of this process and its children, since meshio reads in one."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def seconds_to_load(path: Path, repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        start = cpu_seconds()
        hs.load_mesh(path)
        times.append(cpu_seconds() - start)
    return min(times)


def write_box(folder: Path, name: str, cells: tuple[int, int, int]) -> Path:
    suffix, form, options = FORMATS[name]
    box, path = hs.shapes.box(1, cells), folder / f"box.{suffix}"
    meshio.write(path, meshio.Mesh(box.vertices, [("tetra", box.tets)]), form, **options)
    return path


def main(folder: Path) -> None:
    print(f"{'CPU seconds':<16}{'29,478 tets':>13}{'294,780 tets':>14}{'ratio':>7}  (target: 12)")
    for name in FORMATS:
        small, large = (seconds_to_load(write_box(folder, name, cells)) for cells in (SMALL, LARGE))
        print(f"{name:<16}{small:>13.3f}{large:>14.3f}{large / small:>7.1f}", flush=True)

    liar = folder / "liar.msh"
    liar.write_text(f"$Nodes\n{10**11}\n1 0 0 0\n$EndNodes\n$Elements\n0\n$EndElements\n")
    start = cpu_seconds()
    try:
        hs.load_mesh(liar)
    except hs.MeshError:
        print(f"A header that claims 10^11 nodes is refused in {cpu_seconds() - start:.4f} s.")


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        main(Path(scratch))
