"""Finding the names through which a function reaches libraries, and rebinding them for a while.

No library and no built-in is ever changed: only the user's own modules, closures and objects.
"""

import sys
import sysconfig
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from extrapipm.tracing.recording import Traced
from extrapipm.tracing.stand_ins import BUILTINS
from extrapipm.tracing.values import plain

MOST_ITEMS = 200  # of a container that is searched for functions; a longer one holds data
MOST_OBJECTS = 20_000
NEVER_TRACED = ("numpy", "scipy", "pandas", "extrapipm")
DATA = {int, float, str, bool, type(None), np.float64, np.ndarray}
ABSENT = object()


class Cell:
    """A closure's variable, as a namespace with the one key None."""

    def __init__(self, cell: CellType) -> None:
        self.cell = cell

    def get(self, key: None, default: Any) -> Any:
        try:
            return self.cell.cell_contents
        except ValueError:
            return default

    def items(self) -> list[tuple[None, Any]]:
        return [(None, self.get(None, ABSENT))]

    def __setitem__(self, key: None, value: Any) -> None:
        self.cell.cell_contents = value


class Items:
    """A list, as a namespace whose keys are its indices."""

    def __init__(self, values: list[Any]) -> None:
        self.values = values

    def get(self, key: int, default: Any) -> Any:
        return self.values[key] if key < len(self.values) else default

    def items(self) -> list[tuple[int, Any]]:
        return list(enumerate(self.values[:MOST_ITEMS]))

    def __setitem__(self, key: int, value: Any) -> None:
        self.values[key] = value


@lru_cache(1024)
def names_in(code: CodeType) -> frozenset[str]:
    inner = (names_in(each) for each in code.co_consts if isinstance(each, CodeType))
    return frozenset(code.co_names).union(*inner)


@cache
def installed_paths() -> tuple[str, ...]:
    paths = sysconfig.get_paths()
    return tuple({paths[name] for name in ("stdlib", "platstdlib", "purelib", "platlib")})


class Reach:
    """The user's code and objects that some functions can get to."""

    def __init__(self, functions: Iterable[Any], arguments: Iterable[Any]) -> None:
        self.modules: dict[int, dict[str, Any]] = {}
        self.others: dict[int, Any] = {}  # the attributes of objects, and dicts, lists and cells
        self.lists: list[tuple[list[Any], int]] = []  # with their lengths before the trace
        self.names: set[str] = set()
        functions = list(functions)
        self.own_packages = {package_of(getattr(f, "__module__", None)) for f in functions}
        seen: dict[int, Any] = {}
        pending = [*arguments, *functions]
        while pending and len(seen) < MOST_OBJECTS:
            if type(value := pending.pop()) not in DATA and id(value) not in seen:
                seen[id(value)] = value
                pending += self.parts_of(value)

    def is_users(self, name: Any, file: str | None = None) -> bool:
        """Whether a module is not an installed one, or is of the package of a traced function."""
        package = package_of(name)
        if package in NEVER_TRACED or package in sys.stdlib_module_names:
            return False
        file = file or getattr(sys.modules.get(name), "__file__", None) or ""
        return package in self.own_packages or not file.startswith(installed_paths())

    def parts_of(self, value: Any) -> Iterable[Any]:
        kind = type(value)
        if kind is FunctionType:
            return self.parts_of_function(value)
        if kind is MethodType:
            return value.__func__, value.__self__
        if kind is partial:
            return value.func, value.args, value.keywords
        if kind in (staticmethod, classmethod, property):
            return (value.fget if kind is property else value.__func__,)
        if kind is list:
            self.lists.append((value, len(value)))
            self.others[id(value)] = Items(value)
        if kind in (list, tuple):
            return value if len(value) <= MOST_ITEMS else ()
        if kind is dict:
            if len(value) > MOST_ITEMS:
                return ()
            self.others[id(value)] = value
            return list(value.values())
        if kind is ModuleType:
            if not self.is_users(getattr(value, "__name__", "")):
                return ()
            return [part for name, part in list(vars(value).items()) if name in self.names]
        if issubclass(kind, type):
            own = [base for base in value.__mro__ if self.is_users(base.__module__)]
            return [part for base in own for part in list(vars(base).values())]
        if self.is_users(kind.__module__) or kind.__name__ == "SimpleNamespace":
            return kind, getattr(value, "__dict__", None)
        return ()

    def parts_of_function(self, function: FunctionType) -> list[Any]:
        module, cells = function.__globals__, [Cell(cell) for cell in function.__closure__ or ()]
        parts = [cell.get(None, None) for cell in cells]
        is_known = id(module) in self.modules
        if not (is_known or self.is_users(module.get("__name__"), module.get("__file__"))):
            return [part for part in parts if callable(part)]  # a decorator's, perhaps
        names = names_in(function.__code__)
        self.names |= names
        self.modules[id(module)] = module
        self.others.update({id(cell.cell): cell for cell in cells})
        parts += function.__defaults__ or ()
        return parts + [module[name] for name in names if name in module]

    def bindings(self) -> Iterator[tuple[int, Any, Any]]:
        """Each namespace's identity, the namespace, and a key in it."""
        for identity, module in self.modules.items():
            for name in self.names:
                if name in module or name in BUILTINS:
                    yield identity, module, name
        for identity, namespace in self.others.items():
            for key, _ in list(namespace.items()):
                yield identity, namespace, key

    def scrub(self) -> None:
        """Make plain the traced values that the functions have stored, as in a history."""
        for namespace in (*self.modules.values(), *self.others.values()):
            for key, value in list(namespace.items()):
                if id(value) not in self.others and (clean := scrubbed(value)) is not value:
                    namespace[key] = clean
        for items, length in self.lists:
            for k in range(length, len(items)):
                if (clean := scrubbed(items[k])) is not items[k]:
                    items[k] = clean


def scrubbed(value: Any, depth: int = 2) -> Any:
    """Short lists and dicts are changed in place, and tuples replaced."""
    if isinstance(value, Traced):
        return plain(value)
    if not depth or type(value) not in (list, tuple, dict) or len(value) > MOST_ITEMS:
        return value
    parts = list(value.items() if type(value) is dict else enumerate(value))
    changes = {k: new for k, old in parts if (new := scrubbed(old, depth - 1)) is not old}
    if type(value) is tuple:
        return tuple(changes.get(k, old) for k, old in parts) if changes else value
    for key, new in changes.items():
        value[key] = new
    return value


def package_of(module: Any) -> str:
    return module.partition(".")[0] if isinstance(module, str) else ""


@dataclass
class Patch:
    namespace: Any
    original: Any
    replacement: Any
    users: int = 0


PATCHES: dict[tuple[int, Any], Patch] = {}  # traces in several threads share them
LOCK = threading.RLock()


@contextmanager
def rebound(reach: Reach, make: Callable[[Any], Any]) -> Iterator[None]:
    """`make` gives a value's stand-in."""
    held: list[tuple[int, Any]] = []
    try:
        with LOCK:
            for identity, namespace, key in reach.bindings():
                if (patch := PATCHES.get((identity, key))) is None:
                    original = namespace.get(key, ABSENT)
                    replacement = (
                        BUILTINS.get(key, ABSENT) if original is ABSENT else make(original)
                    )
                    if replacement is original:
                        continue
                    patch = PATCHES[identity, key] = Patch(namespace, original, replacement)
                patch.users += 1
                held.append((identity, key))
                namespace[key] = patch.replacement
        yield
    finally:
        with LOCK:
            for place in held:
                release(place)


def release(place: tuple[int, Any]) -> None:
    patch, key = PATCHES[place], place[1]
    patch.users -= 1
    if patch.users:
        return
    del PATCHES[place]
    if patch.namespace.get(key, ABSENT) is not patch.replacement:  # the user has rebound it
        return
    if patch.original is ABSENT:
        with suppress(KeyError):
            del patch.namespace[key]
    else:
        patch.namespace[key] = patch.original
