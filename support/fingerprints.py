"""Digests of this package's code as it is in memory, and a quick test of whether it has changed.

Source files are never read: they may have been edited since they were imported, and they show no
patch. A module's digest covers all that its namespace holds: constants, tables, classes, and each
function's bytecode, defaults and closure. Libraries count by name and version alone.

Anything else is *foreign*, such as a user's function patched into one of our modules. It may read
whatever it likes, so code that can reach it has no fingerprint.

A module or a class lists in `_RUNTIME_STATE` the attributes that change as the program runs and
have no effect on what it computes, such as a cache in a dict.
"""

import collections
import dataclasses
import dis
import enum
import functools
import gc
import hashlib
import importlib.util
import itertools
import operator
import os
import re
import sys
import sysconfig
import threading
import types
import weakref
from collections.abc import Iterable, Mapping
from typing import Any

import jax
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import ad

PACKAGE = __name__.partition(".")[0]

_STANDARD_LIBRARY = os.path.realpath(sysconfig.get_path("stdlib")) + os.sep
_LIBRARIES = {
    *("equinox", "jax", "jaxlib", "jaxtyping", "llvmlite", "numpy", "optax", "scipy"),
    "threadpoolctl",
    "typing_extensions",
}
_ATOMS = type(None), type(...), bool, int, float, complex, str, bytes, range, slice

# Python's own records: documentation, places on disk, and notes that it adds on first use.
_BOOKKEEPING = frozenset(
    f"__{name}__"
    for names in (
        "annotate annotate_func annotations annotations_cache builtins cached dataclass_params doc",
        "file firstlineno loader orig_bases path signature slotnames spec warningregistry",
    )
    for name in names.split()
)

# Objects of which only the type matters: annotations, locks, C interfaces, and containers that
# serve as caches.
_INERT_MODULES = {"typing", "typing_extensions", "_abc", "_thread", "ctypes", "_ctypes"}
_INERT_TYPES = (
    *(types.GenericAlias, types.UnionType, types.GetSetDescriptorType, types.MemberDescriptorType),
    *(collections.deque, weakref.WeakKeyDictionary, weakref.WeakValueDictionary),
)

# Objects that keep their contents outside a `__dict__`, and the attributes that give them.
_CONTENTS: dict[type, tuple[str, ...]] = {
    functools.partial: ("func", "args", "keywords"),
    functools.cached_property: ("func",),
    property: ("fget", "fset", "fdel"),
    classmethod: ("__func__",),
    staticmethod: ("__func__",),
    types.MethodType: ("__func__", "__self__"),
    dataclasses.Field: ("name", "default", "default_factory", "metadata", "compare"),
    re.Pattern: ("pattern", "flags"),
    type(jax.jit(abs)): ("__wrapped__",),
    type(jax.named_scope("")): ("name",),
}
_IMMUTABLE_TYPE = 1 << 8  # A flag of CPython's: the class cannot be patched.
_replaceable = operator.attrgetter("__code__", "__defaults__", "__kwdefaults__")
_Memoised = type(functools.cache(abs))
_TupleField = type(vars(collections.namedtuple("Sample", "field"))["field"])


class LoadedCode:
    """Fingerprints parts of the package, and watches those parts for changes from then on."""

    def __init__(self) -> None:
        self.changes = 0
        """How many times `has_changed` has found a change."""
        self._readings: dict[Any, _Reading] = {}
        self._watch = _Watch([])
        self._lock = threading.RLock()  # Programs may be traced in several threads at once.

    def fingerprint(self, roots: Iterable[Any]) -> str | None:
        """A digest of these functions and classes and of every module of ours that they can reach.

        It is equal in processes that run the same code, and None if any of that code is foreign.
        """
        readings = self._reached(roots)
        if any(reading.foreign for reading in readings):
            return None
        return _digest(sorted(reading.digest for reading in readings))

    def foreign(self, roots: Iterable[Any]) -> list[str]:
        """Describes each object that denies these roots a fingerprint."""
        return [text for reading in self._reached(roots) for text in reading.foreign]

    def has_changed(self) -> bool:
        """Whether any code that was fingerprinted has been changed since the last call."""
        with self._lock:
            if self._watch.is_intact():
                return False
            before = self._readings
            self._readings = after = {root: _Reading(root) for root in before}
            self._watch = _Watch(list(after.values()))
            changed = any(before[root].digest != after[root].digest for root in after)
            self.changes += changed
            return changed

    def forget_results(self) -> None:
        """Empty each `functools.cache` in that code, which may hold what a patch computed."""
        for reading in list(self._readings.values()):
            for function in reading.memoised:
                function.cache_clear()

    def _reached(self, roots: Iterable[Any]) -> list["_Reading"]:
        """The readings of the roots, of the modules that they use, and so on."""
        with self._lock:
            found, waiting, known = {}, list(roots), len(self._readings)
            while waiting:
                if (root := waiting.pop()) not in found:
                    if root not in self._readings:
                        self._readings[root] = _Reading(root)
                    found[root] = self._readings[root]
                    waiting += found[root].modules
            if len(self._readings) > known:
                self._watch = _Watch(list(self._readings.values()))
            return list(found.values())


def is_ours(code: object) -> bool:
    """Whether a class or function is the very object that a module of this package defines."""
    home = _home(code)
    return home is not None and _top(home.__name__) == PACKAGE


class _Reading:
    """One module, function or class, read down to the names of other modules' contents."""

    def __init__(self, root: Any) -> None:
        self.modules: set[types.ModuleType] = set()
        """The modules of ours that it uses."""
        self.foreign: list[str] = []
        self.memoised: list[Any] = []
        self.held: list[tuple[Any, list[Any]]] = []
        """Each mutable object, and the objects that it referred to when it was read."""
        self.functions: list[tuple[Any, tuple]] = []
        self.arrays: list[tuple[np.ndarray, bytes]] = []
        self._root, self._names = root, set[str]()
        self._seen: dict[int, tuple[int, Any]] = {}
        is_module = isinstance(root, types.ModuleType)
        self.digest = _digest(self._module(root) if is_module else self._describe(root))
        self._add_submodules()

    def _module(self, module: types.ModuleType) -> Any:
        # Importing a submodule adds it to its package, which is no change to the package's code.
        submodules = [
            name
            for name, value in list(vars(module).items())
            if isinstance(value, types.ModuleType) and value.__name__ == f"{module.__name__}.{name}"
        ]
        return self._namespace(vars(module), [*submodules, *getattr(module, "_RUNTIME_STATE", ())])

    def _add_submodules(self) -> None:
        """Those that the code names as attributes, as in `package.submodule.function`."""
        packages = [module for module in self.modules if hasattr(module, "__path__")]
        for package in packages:
            for name in self._names:
                if module := sys.modules.get(f"{package.__name__}.{name}"):
                    self.modules.add(module)
                    packages.append(module)

    def _namespace(self, namespace: Mapping[str, Any], skipped: Iterable[str] = ()) -> Any:
        self._hold(namespace)
        names = sorted(namespace.keys() - _BOOKKEEPING - set(skipped))
        return [(name, self._describe(namespace[name])) for name in names]

    def _hold(self, holder: Any) -> None:
        if isinstance(holder, types.MappingProxyType):  # A view of a dict, as `vars(a_class)` is.
            (holder,) = gc.get_referents(holder)
        self.held.append((holder, gc.get_referents(holder)))

    def _describe(self, value: Any) -> Any:
        """Nested lists and tuples of atoms, whose `repr` tells the value from any other."""
        kind = type(value)
        if kind in _ATOMS:
            return value
        if kind is tuple:
            return tuple(map(self._describe, value))
        if kind in (set, frozenset):
            if kind is set:
                self._hold(value)
            return "set", sorted(repr(self._describe(item)) for item in value)
        if kind is types.CodeType:
            return self._code(value)
        if isinstance(value, types.ModuleType):
            return self._reference(value, "") or self._foreign(value)
        home = _home(value)
        if home and home is not self._root and (name := self._reference(home, value.__qualname__)):
            return name
        if id(value) in self._seen:  # Shared, or part of a cycle.
            return "again", self._seen[id(value)][0]
        self._seen[id(value)] = len(self._seen), value
        if isinstance(value, type):
            return self._class(value)
        if kind is types.FunctionType:
            return self._function(value)
        return self._describe(kind), self._contents(value)

    def _reference(self, module: types.ModuleType, name: str) -> Any:
        """A name for something in one of our modules or in a library; None for any other."""
        top = _top(module.__name__)
        if sys.modules.get(module.__name__) is not module:
            return None
        if top == PACKAGE:
            self.modules.add(module)
            return module.__name__, name
        if top in _LIBRARIES or _is_standard(module):
            return module.__name__, name, str(getattr(sys.modules.get(top), "__version__", ""))
        return None

    def _class(self, kind: type) -> Any:
        maker = _top(type(kind).__module__)
        if (
            kind.__flags__ & _IMMUTABLE_TYPE
            or maker in ("_ctypes", "jaxtyping")
            or kind is jax.Array
        ):
            return kind.__module__, kind.__name__  # Written in C, a C structure, or an annotation.
        return kind.__name__, self._describe(kind.__bases__), self._namespace(vars(kind))

    def _function(self, function: types.FunctionType) -> Any:
        # Its globals tell whose it is. `functools.wraps` copies `__module__` to any wrapper.
        scope = function.__globals__
        module = sys.modules.get(scope.get("__name__", ""))
        if module is not None and vars(module) is scope:
            owner = self._reference(module, "")
        else:  # `namedtuple` compiles its constructor in a scope of its own.
            owner = "namedtuple" if scope.get("_tuple_new") is tuple.__new__ else None
        if owner is None:
            return self._foreign(function)
        if module in self.modules:
            self.functions.append((function, _replaceable(function)))
            self._follow_imports(function.__code__, scope)
        closure = []
        for cell in function.__closure__ or ():
            self._hold(cell)
            closure.append(tuple(gc.get_referents(cell)))  # Empty until the variable is assigned.
        attributes = self._namespace(vars(function)) if vars(function) else None
        return owner, self._describe((_replaceable(function), *closure)), attributes

    def _code(self, code: types.CodeType) -> Any:
        self._names.update(code.co_names)
        signature = code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount, code.co_flags
        names = code.co_names, code.co_varnames, code.co_freevars, code.co_cellvars
        body = code.co_code, code.co_exceptiontable, self._describe(code.co_consts)
        return signature, names, body

    def _follow_imports(self, code: types.CodeType, scope: dict[str, Any]) -> None:
        """Import now what a function of ours would import when called, if it is ours too.

        The fingerprint then covers such a module whether or not the function has run yet.
        """
        for inner in code.co_consts:
            if isinstance(inner, types.CodeType):
                self._follow_imports(inner, scope)
        if dis.opmap["IMPORT_NAME"] not in code.co_code[::2]:
            return
        steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
        for level, members, step in zip(steps, steps[1:], steps[2:], strict=False):
            if step.opname != "IMPORT_NAME":
                continue
            relative = "." * level.argval + step.argval
            name = importlib.util.resolve_name(relative, scope["__package__"])
            if _top(name) == PACKAGE:
                try:
                    __import__(name, fromlist=members.argval)
                    self.modules.update(_named_modules(sys.modules[name], members.argval))
                except ImportError as error:  # The function will raise it, if it is ever called.
                    self.foreign.append(f"{name}, which cannot be imported: {error}")

    def _contents(self, value: Any) -> Any:
        """What an instance holds. One of a kind that is not listed here is foreign."""
        kind = type(value)
        if isinstance(value, _INERT_TYPES) or _top(kind.__module__) in _INERT_MODULES:
            return None
        if isinstance(value, np.ndarray | np.generic | jax.Array):
            return self._array(value)
        if isinstance(value, np.dtype):
            return str(value)
        if kind is object or value is dataclasses.MISSING:  # A sentinel.
            return None
        if kind is _TupleField:
            return value.__reduce__()[1][0]
        if kind in (operator.attrgetter, operator.itemgetter):
            return self._describe(value.__reduce__()[1])
        if isinstance(value, Primitive):  # JAX keeps its derivative rules in tables of its own.
            rules = ad.primitive_jvps.get(value), ad.primitive_transposes.get(value)
            return self._namespace(vars(value)), self._describe(rules)
        if kind is _Memoised:
            self.memoised.append(value)
            return self._describe(value.__wrapped__)
        if kind in _CONTENTS:
            return [self._describe(getattr(value, name)) for name in _CONTENTS[kind]]
        if isinstance(value, enum.Enum):
            return value.name, self._describe(value.value)
        if kind in (types.WrapperDescriptorType, types.MethodDescriptorType):
            return value.__name__, self._describe(value.__objclass__)
        if isinstance(value, types.BuiltinMethodType):
            return value.__name__, self._describe(value.__self__)
        if kind in (dict, types.MappingProxyType):
            self._hold(value)
            return self._describe(tuple(value.items()))
        if kind is list or (isinstance(value, tuple) and not hasattr(value, "__dict__")):
            self._hold(value)
            return self._describe(tuple(value))
        if hasattr(value, "__dict__") and _keeps_all_in_its_dict(kind):
            return self._namespace(vars(value), getattr(kind, "_RUNTIME_STATE", ()))
        return self._foreign(value)

    def _array(self, value: np.ndarray | np.generic | jax.Array) -> Any:
        if value.dtype == object:
            return self._foreign(value)
        contents = np.asarray(value).tobytes()
        if isinstance(value, np.ndarray):  # The only kind that can be written to.
            self.arrays.append((value, contents))
        is_weak = isinstance(value, jax.Array) and jax.typeof(value).weak_type
        return str(value.dtype), value.shape, is_weak, hashlib.sha256(contents).hexdigest()

    def _foreign(self, value: Any) -> Any:
        self.foreign.append(f"{object.__repr__(value)} in {self._root!r}")
        self._seen[id(value)] = len(self._seen), value  # While it lives, no other has its id.
        return "foreign", id(value)


class _Watch:
    """Tells whether the objects that were read still hold the very same objects."""

    def __init__(self, readings: list[_Reading]) -> None:
        held = [pair for reading in readings for pair in reading.held]
        self._holders = [holder for holder, _ in held]
        self._contents = [item for _, contents in held for item in contents]
        functions = [pair for reading in readings for pair in reading.functions]
        self._functions = [function for function, _ in functions]
        self._parts = [part for _, parts in functions for part in parts]
        self._arrays = [pair for reading in readings for pair in reading.arrays]

    def is_intact(self) -> bool:
        # The garbage collector lists the contents of dicts, lists and cells alike, at C speed.
        contents = gc.get_referents(*self._holders)
        parts = itertools.chain.from_iterable(map(_replaceable, self._functions))
        return (
            len(contents) == len(self._contents)
            and all(map(operator.is_, contents, self._contents))
            and all(map(operator.is_, parts, self._parts))
            and all(array.tobytes() == before for array, before in self._arrays)
        )


def _named_modules(parent: types.ModuleType, members: Iterable[str] | None) -> list[Any]:
    """Those that `from parent import members` reads: a submodule stands for itself.

    With its package, any sibling would count whose name the code has, as in `linalg.cholesky`.
    """
    found = [getattr(parent, member, None) for member in members or [""]]
    prefix = f"{parent.__name__}."
    return [
        each if isinstance(each, types.ModuleType) and each.__name__.startswith(prefix) else parent
        for each in found
    ]


def _home(value: Any) -> types.ModuleType | None:
    """The module that a function or a class says it is from, if it is really found there."""
    module, name = getattr(value, "__module__", None), getattr(value, "__qualname__", None)
    if not (isinstance(module, str) and isinstance(name, str)):
        return None
    found = home = sys.modules.get(module)
    for part in name.split("."):
        found = getattr(found, "__dict__", {}).get(part)
    return home if found is value else None


def _is_standard(module: types.ModuleType) -> bool:
    """Whether a module is Python's own, and not a user's file of the same name such as wave.py."""
    file = getattr(module, "__file__", None) or ""
    is_in_place = not file.endswith(".py") or os.path.realpath(file).startswith(_STANDARD_LIBRARY)
    return _top(module.__name__) in sys.stdlib_module_names and is_in_place


def _keeps_all_in_its_dict(kind: type) -> bool:
    """Whether instances have no state in slots, or in a base class that is written in C."""
    has_slots = any(vars(base).get("__slots__") for base in kind.__mro__)
    return not has_slots and kind.__new__ is object.__new__


def _top(module: str) -> str:
    return module.partition(".")[0]


def _digest(description: Any) -> str:
    return hashlib.sha256(repr(description).encode()).hexdigest()
