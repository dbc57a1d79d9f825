"""The folder of compiled programs and their traces, which many processes may use at once.

No lock is needed. A file appears whole or not at all, and one that vanishes is only a miss. Reading
a file renews its time of modification, and pruning takes the oldest first.
"""

import contextlib
import hashlib
import os
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax

DEFAULT_LIMIT = 2**31
"""In bytes, for the default folder. One that the user names has only the limit that they set."""

PROGRAM, TRACE, KERNELS, _PARTIAL = "-cache", ".trace", ".kernels", ".partial"
"""How the files' names end. No other file is ever counted or deleted."""

_STAMP = "-atime"  # JAX's own pruning, in a process without us, needs this beside each program.
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_BLOCK = 4096  # The least that a file takes on disk.
_SPARE = 1 / 10  # Pruning frees this share of the limit, and a process writes as much before more.

_room: dict[Path, float] = {}
"""For each folder, the bytes that this process may still write before it prunes again."""

_RUNTIME_STATE = ("_room",)


def default_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "hydrostat")


def read(path: Path) -> bytes | None:
    """A file's contents, if it is there. It then counts as just used."""
    contents = None
    with contextlib.suppress(OSError):
        contents = path.read_bytes()
        os.utime(path)
    return contents


def write(path: Path, contents: bytes) -> None:
    """Add or replace a file. A cache that cannot be written only costs time, so nothing raises."""
    folder, limit = path.parent, _limit(path.parent)
    if limit is not None and len(contents) > limit:
        return
    partial = folder / f"{uuid.uuid4().hex}{_PARTIAL}"
    with contextlib.suppress(OSError):
        try:
            partial.write_bytes(contents)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    if limit is not None:
        _room[folder] = _room.get(folder, 0) - max(len(contents), _BLOCK)
        if _room[folder] < 0:
            _room[folder] = _SPARE * limit
            prune(folder, (1 - _SPARE) * limit)


def is_on() -> bool:
    """Whether there is a folder to `keep` things in: that of JAX's compiled programs."""
    folder = jax.config.values["jax_compilation_cache_dir"]
    is_enabled = jax.config.values["jax_enable_compilation_cache"]
    return bool(is_enabled and folder and os.path.isdir(folder))


def keep(key: str, contents: bytes) -> None:
    """Store a trace or its kernels, with a checksum. The key ends as such files' names do."""
    if is_on():
        write(_path_of(key), hashlib.sha256(contents).digest() + contents)


def fetch(key: str) -> bytes | None:
    """What was kept under this key, unless it is missing or damaged."""
    found = (is_on() and read(_path_of(key))) or b""
    checksum, contents = found[:_CHECKSUM_BYTES], found[_CHECKSUM_BYTES:]
    return contents if hashlib.sha256(contents).digest() == checksum else None


def _path_of(key: str) -> Path:
    return Path(jax.config.values["jax_compilation_cache_dir"], key)


def prune(folder: Path, size: float) -> None:
    """Delete the least recently used files until the others take at most `size` bytes."""
    files = []
    with contextlib.suppress(OSError), os.scandir(folder) as entries:
        for entry in entries:
            if entry.name.endswith((PROGRAM, TRACE, KERNELS, _PARTIAL)):
                with contextlib.suppress(OSError):  # Another process was quicker.
                    status = entry.stat()
                    files.append((status.st_mtime_ns, max(status.st_size, _BLOCK), entry.path))
    for _, own, path in sorted(files, reverse=True):
        size -= own
        if size < 0:
            with contextlib.suppress(OSError):
                os.remove(path)
                os.remove(path.removesuffix(PROGRAM) + _STAMP)


def _limit(folder: Path) -> int | None:
    if (chosen := jax.config.values["jax_compilation_cache_max_size"]) >= 0:
        return chosen
    return DEFAULT_LIMIT if folder == default_folder() else None


class Programs:
    """Takes the place of JAX's store of compiled programs, and keeps its files' names and format.

    JAX's own writes in place, so a kill leaves a file cut short, and never replaces that file.
    """

    def __init__(self, folder: str, unpack: Callable[[bytes], bytes]) -> None:
        self._path, self._unpack = Path(folder), unpack  # JAX reads `_path`.
        self._path.mkdir(parents=True, exist_ok=True)

    def get(self, key: str) -> bytes | None:
        if not (contents := read(self._path / f"{key}{PROGRAM}")):
            return None
        try:
            self._unpack(contents)
        except Exception:  # Each library of compression has an error of its own.
            return None
        return contents

    def put(self, key: str, value: bytes) -> None:
        if jax.config.values["jax_compilation_cache_max_size"] > len(value):
            with contextlib.suppress(OSError):
                (self._path / f"{key}{_STAMP}").write_bytes(bytes(8))
        write(self._path / f"{key}{PROGRAM}", value)


def install() -> None:
    """Have JAX use `Programs` for a folder on disk.

    JAX has no public way to do so. A version that has moved these names keeps its own store.
    """
    with contextlib.suppress(ImportError, AttributeError):
        from jax._src import compilation_cache

        own, unpack = compilation_cache.get_file_cache, compilation_cache.decompress_executable

        def open_store(path: str) -> Any:
            is_checked = jax.config.values.get("jax_compilation_cache_check_contents")
            return own(path) if "://" in str(path) or is_checked else (Programs(path, unpack), path)

        compilation_cache.get_file_cache = open_store
