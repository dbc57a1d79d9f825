"""Runs other people's readers and meshers where their faults cannot reach the caller."""

import os
import subprocess
import sys
from pathlib import Path


def run_script(script: Path, *arguments: object, folder: Path) -> tuple[int, str]:
    """Run a Python script in `folder`: its exit status, and all that it printed, on one line."""
    settings = {
        "PYTHONPATH": os.pathsep.join(os.path.abspath(path) for path in sys.path if path),
        "OPENBLAS_NUM_THREADS": "1",
        "NO_COLOR": "1",
        "COLUMNS": "500",
    }
    process = subprocess.run(
        [sys.executable, "-P", "-W", "ignore", script.resolve(), *map(str, arguments)],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        cwd=folder,
        env=os.environ | settings,
        check=False,
    )
    return process.returncode, " ".join(process.stdout.decode(errors="replace").split())
