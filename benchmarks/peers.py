"""Side by side with Newton's VBD solver, MuJoCo's flex and FElupe. Needs the `peers` extra."""

from collections.abc import Callable

import jax
import numpy as np
from timing import cost
from worm import FRICTION, POISSON, SIZE, YOUNG

import hydrostat as hs

DT, FRAMES = 1 / 40, 40
MU, LAMBDA = hs.materials.StableNeoHookean(YOUNG, POISSON).lame_parameters()
MESH = hs.shapes.box(SIZE, (27, 4, 4)).translated((0, 0, 0.1))

Advance = Callable[[], np.ndarray]
"""Moves a simulation on by DT and returns its vertices."""


def ours() -> Advance:
    body = hs.Body(MESH, hs.materials.StableNeoHookean(YOUNG, POISSON))
    world = hs.World([body], [hs.Plane(friction=FRICTION)])
    state = world.initial_state()

    def advance() -> np.ndarray:
        nonlocal state
        state = hs.step(world, state)
        return np.asarray(state.positions)

    return advance


def newton_vbd(substeps: int, iterations: int) -> Advance:
    import newton
    import warp as wp

    wp.set_device("cpu")
    builder = newton.ModelBuilder()
    builder.add_ground_plane(cfg=builder.ShapeConfig(ke=1e5, kd=0.0, mu=FRICTION))
    builder.add_soft_mesh(
        pos=wp.vec3(), rot=wp.quat_identity(), scale=1.0, vel=wp.vec3(),
        vertices=MESH.vertices.tolist(), indices=MESH.tets.ravel().tolist(),
        density=1000.0, k_mu=float(MU), k_lambda=float(LAMBDA), k_damp=0.0, particle_radius=0.0,
    )  # fmt: skip
    builder.color()
    model = builder.finalize()
    model.soft_contact_ke, model.soft_contact_kd, model.soft_contact_mu = 1e5, 0.0, FRICTION
    solver = newton.solvers.SolverVBD(model, iterations=iterations)
    states, control = [model.state(), model.state()], model.control()
    pipeline = newton.CollisionPipeline(model)
    contacts = pipeline.contacts()

    def advance() -> np.ndarray:
        for _ in range(substeps):
            states[0].clear_forces()
            pipeline.collide(states[0], contacts)
            solver.step(*states, control, contacts, DT / substeps)
            states.reverse()
        return states[0].particle_q.numpy().copy()

    return advance


def mujoco_flex(substeps: int) -> Advance:
    import mujoco

    points, tets = (" ".join(map(str, array.ravel())) for array in (MESH.vertices, MESH.tets))
    model = mujoco.MjModel.from_xml_string(f"""
    <mujoco>
      <option timestep="{DT / substeps}" solver="CG"/> <size memory="200M"/>
      <worldbody>
        <geom type="plane" size="0 0 1" friction="{FRICTION}" solref="{2 * DT / substeps} 1"/>
        <flexcomp name="worm" type="direct" dim="3" radius="1e-6" mass="{1000 * MESH.volume}"
                  point="{points}" element="{tets}">
          <contact selfcollide="none" friction="{FRICTION}" solref="{2 * DT / substeps} 1"/>
          <elasticity young="{YOUNG}" poisson="{POISSON}" damping="1e-4"/>
        </flexcomp>
      </worldbody>
    </mujoco>""")
    data = mujoco.MjData(model)

    def advance() -> np.ndarray:
        mujoco.mj_step(model, data, substeps)
        if data.warning[mujoco.mjtWarning.mjWARN_BADQACC].number:
            raise FloatingPointError("MuJoCo went unstable at this time step.")
        return data.flexvert_xpos.copy()

    return advance


def drop(name: str, advance: Advance) -> None:
    frames, taken = [advance()], []  # The first frame compiles.
    for _ in range(FRAMES):
        taken.append(cost(lambda: frames.append(advance()), [()]))
    seconds, yardsticks = np.mean(taken, axis=0)
    heights = np.array(frames)[:, :, 2]
    print(
        f"{name:40s} {seconds / DT:5.2f} s a second ({yardsticks:4.1f} yardsticks a frame), "
        f"deepest {1e3 * max(0.0, -heights.min()):5.2f} mm, height {np.ptp(heights[-1]):.4f} m",
        flush=True,
    )


def assembly() -> None:
    import felupe

    mesh = hs.shapes.box((1, 1, 1), (12, 12, 12))
    moved = mesh.vertices + 0.02 * np.sin(5 * mesh.vertices[:, ::-1])
    world = hs.World([hs.Body(mesh, hs.materials.StableNeoHookean(YOUNG, POISSON))])
    arguments = world, world.initial_state().replace(positions=jax.numpy.asarray(moved))
    assemble = jax.jit(hs.measures.force_and_stiffness).lower(*arguments).compile()

    region = felupe.RegionTetra(felupe.Mesh(mesh.vertices.copy(), mesh.tets.copy(), "tetra"))
    field = felupe.FieldContainer([felupe.Field(region, dim=3, values=moved - mesh.vertices)])
    solid = felupe.SolidBody(felupe.NeoHookeCompressible(mu=float(MU), lmbda=float(LAMBDA)), field)
    theirs = cost(lambda: (solid.assemble.vector(field), solid.assemble.matrix()), [()] * 15)
    own = cost(assemble, [arguments] * 15)
    print(f"force and stiffness of {len(mesh.tets)} tets: ours {own}; FElupe {theirs}")
    print(f"  ours is {theirs.yardsticks / own.yardsticks:.1f} times as fast")


def main() -> None:
    print(f"The worm, dropped from 0.1 m, for {FRAMES * DT:g} s:")
    drop("hydrostat", ours())
    for substeps, iterations in (2, 10), (10, 10):
        drop(f"Newton VBD, {substeps} x {iterations} iterations", newton_vbd(substeps, iterations))
    for substeps in 50, 100:
        drop(f"MuJoCo flex, {substeps} substeps", mujoco_flex(substeps))
    assembly()


if __name__ == "__main__":
    main()
