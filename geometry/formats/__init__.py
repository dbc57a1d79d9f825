"""Readers of mesh files. Each gives a file's `Contents` as written; `loading` makes them a mesh.

Formats that meshio reads wrongly, or only in part, have parsers here; the rest go to meshio.
"""

from .contents import Contents
from .detect import read_contents

__all__ = ["Contents", "read_contents"]
