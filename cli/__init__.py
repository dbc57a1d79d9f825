"""The `hydrostat` command, and the same options for a scene's own script.

Commands only read arguments and print; whatever they do can also be done from Python.
"""

from .entry import main, run_script

__all__ = ["main", "run_script"]
