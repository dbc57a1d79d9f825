"""Newton, L-BFGS and gradient descent from the same starts, with many, few and no contacts.

This repeats figure 5 of Shen et al. (2024).
"""

import sys
import time
from collections.abc import Sequence

import matplotlib.figure
import numpy as np
from matplotlib.axes import Axes

import hydrostat as hs
from hydrostat.scenes import basketball, caterpillar, letter_t, puffer, starfish

ITERATIONS = 40
RIVALS = {
    "Newton": hs.optimizers.Newton(10, 1e-4),
    "Newton after 2 gradient steps": hs.optimizers.Newton(8, 1e-4, gradient_steps=2),
    "L-BFGS": hs.optimizers.LBFGS(ITERATIONS, 0.0),
    "gradient descent": hs.optimizers.GradientDescent(ITERATIONS, 0.0),
}


def controller_at(scene: hs.Scene, run: hs.Run, frame: int) -> hs.Controller:
    """For the goal that the run had on leaving this frame."""
    if not isinstance(scene.goal, list):
        return hs.Controller(scene.world, scene.goal)
    phases = run.stats["phase"]
    start = run.state(int(np.argmax(phases == phases[frame])))
    return hs.Controller(scene.world, scene.goal[phases[frame]].goal_from(start))


def history(
    controller: hs.Controller, optimizer: hs.optimizers.Optimizer, state: hs.State
) -> np.ndarray:
    """Rows of (seconds, loss), from the start onwards."""
    objective, start = controller.start(state)
    began = time.perf_counter()
    iterates = optimizer.descend(objective, start)
    return np.array([(0.0, start.loss), *((time.perf_counter() - began, p.loss) for p in iterates)])


def wait(rows: np.ndarray, loss: float) -> float:
    """The seconds until the loss is as low as this, give or take a trial's accuracy."""
    return rows[rows[:, 1] <= 1.001 * loss, 0].min(initial=np.inf)


def compare(
    title: str, scene: hs.Scene, run: hs.Run, frames: Sequence[int], axes: Sequence[Axes]
) -> None:
    """The mark is the loss at which Newton stops by default."""
    starts = [(controller_at(scene, run, frame), run.state(frame)) for frame in frames]

    def histories(optimizer: hs.optimizers.Optimizer) -> list[np.ndarray]:
        return [history(controller, optimizer, state) for controller, state in starts]

    histories(hs.optimizers.LBFGS(2, 0.0))  # Compiles the gradient.
    marks = [rows[-1, 1] for rows in histories(hs.optimizers.Newton(10))]
    found = {name: histories(optimizer) for name, optimizer in RIVALS.items()}
    newton = np.array([*map(wait, found["Newton"], marks)])
    title += f", {np.median(run.stats['contacts'][frames]):.0f} contacts"
    print(f"{title}: Newton takes {np.median(newton):.2f} s to the mark")
    times = np.linspace(0, max(rows[-1, 0] for rows in found["L-BFGS"]), 200)
    for name, runs in found.items():
        waits = np.array([*map(wait, runs, marks)]) / newton
        scaled = [rows / (1, mark) for rows, mark in zip(runs, marks, strict=True)]
        print(
            f"  {name:30s}{np.median(waits):5.1f} times as long; never in {np.isinf(waits).sum()} "
            f"of {len(waits)}; ends at {np.median([rows[-1, 1] for rows in scaled]):.2f} marks",
            flush=True,
        )
        counted = [rows[:, 1].take(range(ITERATIONS + 1), mode="clip") for rows in scaled]
        timed = [rows[np.searchsorted(rows[:, 0], times, "right") - 1, 1] for rows in scaled]
        axes[0].semilogy(np.median(counted, axis=0), label=name)
        axes[1].semilogy(times, np.median(timed, axis=0))
    axes[0].set(title=title, xlabel="iterations")
    axes[1].set(xlabel="seconds")


def during(name: str, scene: hs.Scene, run: hs.Run) -> list[int]:
    """The first five frames of a phase."""
    return [k for k, phase in enumerate(run.stats["phase"]) if scene.goal[phase].name == name][:5]


def main(picture: str = "optimizers.png") -> None:
    figure = matplotlib.figure.Figure((16, 6), layout="constrained")
    star, crawl, throw, push, roll, fly = figure.subplots(2, 6, sharey="col").T
    for title, script, frames, axes in (
        ("Starfish", starfish, range(8, 13), star),
        ("Caterpillar", caterpillar, range(40, 80, 8), crawl),
        ("Puffer", puffer, range(16, 26, 2), roll),
    ):
        scene = script.build()
        compare(title, scene, scene.run(frames.stop, progress=False), [*frames], axes)
    run = (scene := basketball.build()).run(44, progress=False)
    compare("Throw", scene, run, during("throw", scene, run), throw)
    run = (scene := letter_t.build()).run(progress=False)
    compare("T's push", scene, run, during("push", scene, run), push)
    compare("T's flight", scene, run, during("fly", scene, run), fly)
    figure.supylabel("loss / Newton's default loss (median of five frames)", fontsize="medium")
    figure.legend(*crawl[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    figure.savefig(picture, dpi=75)


if __name__ == "__main__":
    main(*sys.argv[1:])
