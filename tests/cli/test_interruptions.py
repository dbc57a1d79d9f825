"""A real solve that is killed, interrupted or out of room resumes to an unbroken run's frames."""

import random
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import hydrostat as hs

pytestmark = pytest.mark.slow

SCRIPT = """
import jax.numpy as jnp
import hydrostat as hs

def build(friction=0.6):
    mesh = hs.shapes.box((0.3, 0.1, 0.1), (3, 1, 1)).translated((0, 0, 0.001))
    spine = hs.Fiber([(0.02, 0.05, 0.03), (0.15, 0.05, 0.03), (0.28, 0.05, 0.03)], 0.08, 8e3)
    body = hs.Body(mesh, hs.materials.StableNeoHookean(young=5e4, poisson=0.4), fibers=[spine])
    world = hs.World([body], [hs.Plane(friction=friction)])
    target = lambda time: 0.3 + 0.01 * jnp.sin(jnp.array([6.0]) * time)
    head = hs.goals.position(world, target, part=mesh.vertices[:, 0] > 0.29, axes="x")
    return hs.Scene(world, head + hs.goals.effort(), frames=120)

if __name__ == "__main__":
    hs.main(build)
"""


def resume(folder, prelude=""):
    # A test runner in the background would pass on that it ignores Ctrl-C.
    program = "import signal, runpy; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
    program += f"{prelude}\nrunpy.run_module('hydrostat', run_name='__main__')"
    command = [sys.executable, "-c", program, "run", "inch.py", "--resume"]
    return subprocess.Popen(command, cwd=folder, stderr=subprocess.PIPE, text=True)


def finish(process, status):
    message = process.communicate(timeout=1800)[1]
    assert process.returncode == status, message
    assert "Traceback" not in message
    return message


def stored_frames(folder):
    return hs.load_run(folder).frames if (folder / "frames.npy").exists() else 0


def await_frames(process, folder, count):
    while (frames := stored_frames(folder)) < count:
        assert process.poll() is None, process.communicate()[1]
        time.sleep(0.002)
    return frames


def test_every_way_of_stopping_keeps_the_finished_frames(tmp_path):
    (tmp_path / "inch.py").write_text(SCRIPT)
    script = [sys.executable, "inch.py", "--out", "unbroken"]
    subprocess.run(script, cwd=tmp_path, check=True)
    unbroken, out = hs.load_run(tmp_path / "unbroken"), tmp_path / "out" / "inch"
    assert np.ptp(unbroken.activations) > 0.01

    chance = random.Random(0)
    for how, status in [(signal.SIGKILL, -9), (signal.SIGINT, 130), (signal.SIGKILL, -9)]:
        process = resume(tmp_path)
        seen = await_frames(process, out, stored_frames(out) + chance.randint(2, 8))
        time.sleep(chance.uniform(0, 0.02))
        process.send_signal(how)
        message = finish(process, status)
        assert seen <= stored_frames(out) < 110
        assert how != signal.SIGINT or f"holds {stored_frames(out)} frames" in message

    before, size = stored_frames(out), unbroken.records.itemsize
    room = (tmp_path / "unbroken" / "frames.npy").stat().st_size - (120 - before - 3) * size + 9
    full = resume(tmp_path, f"from resource import *; setrlimit(RLIMIT_FSIZE, ({room}, {room}))")
    assert "Earlier frames are safe" in finish(full, 1)
    assert stored_frames(out) == before + 3

    (tmp_path / "inch.py").write_text(SCRIPT.replace("[6.0]", "[7.0]"))
    assert "the scene has changed" in finish(resume(tmp_path), 1)
    (tmp_path / "inch.py").write_text(SCRIPT)
    finish(resume(tmp_path), 0)
    resumed = hs.load_run(out)
    for name in set(unbroken.record(0)) - {"stats.seconds"}:
        np.testing.assert_array_equal(resumed.records[name], unbroken.records[name], name)
    assert (out / "animation.gif").is_file()
