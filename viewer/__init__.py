"""Pictures, plots, pages and exports of meshes, worlds and runs. Nothing here solves anything.

Importing this folder inside IPython makes a `Mesh`, a `World` or a `Run` show itself.
"""

from .editor import Editor
from .exports import export
from .notebook import register_formatters
from .plots import plot
from .stills import picture
from .summary import summarise

register_formatters()

__all__ = ["Editor", "export", "picture", "plot", "summarise"]
