"""What a name in the user's code means while that code is traced.

`math.exp` and `np.zeros` give a traced value no say, so the user's own names for them are bound to
stand-ins for the length of a trace. In any other thread a stand-in acts as its original does.
"""

import builtins
import dis
from functools import cache, lru_cache, partial, reduce
from types import (
    BuiltinFunctionType,
    CodeType,
    FunctionType,
    MethodType,
    ModuleType,
    SimpleNamespace,
)
from typing import Any

import numpy as np

from extrapipm.graph.expressions import Op
from extrapipm.tracing.libraries import DISTRIBUTIONS, INTERPOLANTS
from extrapipm.tracing.recording import Traced, find_traced
from extrapipm.tracing.values import (
    RULES,
    VARYING,
    Number,
    as_traced,
    call_converted,
    dispatch,
    plain,
    state,
    writable,
)

METHODS = "pdf", "logpdf", "pmf", "logpmf", "cdf", "logcdf", "sf", "logsf"  # of a distribution
LIBRARIES = ("numpy", "scipy", "math")
# Their new arrays may have traced values written into them. Empty ones could hold old codes.
CREATING = """arange array copy eye full full_like identity linspace ones ones_like tile zeros
    zeros_like"""
CREATORS = {getattr(np, name): getattr(np, name) for name in CREATING.split()}
CREATORS |= {np.empty: np.zeros, np.empty_like: np.zeros_like}
FUNCTION_KINDS = {FunctionType, MethodType, BuiltinFunctionType, type(np.sum)}


def stand_in(value: Any) -> Any:
    """The value itself, if it needs none."""
    kind = type(value)
    if value is np.fromiter:
        return from_iterable
    if kind in FUNCTION_KINDS:
        if value in RULES or value in CREATORS:
            return for_function(value)
        is_own = kind is FunctionType and str(value.__module__).partition(".")[0] not in LIBRARIES
        return Importer(value) if is_own and imports_library(value.__code__) else value
    if kind is np.ufunc:
        return for_ufunc(value) if value in RULES else value
    if kind is ModuleType:
        is_library = getattr(value, "__name__", "").partition(".")[0] in LIBRARIES
        return for_namespace(value) if is_library else value
    if kind in INTERPOLANTS:
        return Interpolant(value)
    if kind in DISTRIBUTIONS:
        return Distribution(value)
    if value is np.r_ or value is np.c_:
        return Concatenator(value)
    return FLOAT64 if value is np.float64 else value


@cache
def for_function(function: Any) -> Any:
    creator = CREATORS.get(function)

    def call(*args: Any, **kwargs: Any) -> Any:
        if state.recording is None:
            return function(*args, **kwargs)
        if creator is None:
            return dispatch(function, args, kwargs)
        return writable(dispatch(creator, args, kwargs))

    return call


def from_iterable(iterable: Any, *args: Any, **kwargs: Any) -> Any:
    if state.recording is not None and find_traced(iterable := list(iterable)):
        return as_traced(iterable)
    return np.fromiter(iterable, *args, **kwargs)


class Forwarder:
    """Has all the attributes of its original, the class among them."""

    __slots__ = ("original",)

    def __init__(self, original: Any) -> None:
        object.__setattr__(self, "original", original)

    def __getattribute__(self, name: str) -> Any:
        return getattr(original_of(self), name)

    def __setattr__(self, name: str, value: Any) -> None:
        setattr(original_of(self), name, value)

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return original_of(self)(*args, **kwargs)

    def __reduce_ex__(self, protocol: Any) -> Any:
        return original_of(self).__reduce_ex__(protocol)


original_of = vars(Forwarder)["original"].__get__


class Namespace(Forwarder):
    __slots__ = ()

    def __getattribute__(self, name: str) -> Any:
        value = getattr(original_of(self), name)
        return value if state.recording is None else stand_in(value)


class Ufunc(Forwarder):
    """A ufunc finds a traced value by itself, but not one in a list."""

    __slots__ = ()

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        if kwargs or state.recording is None:
            return original_of(self)(*args, **kwargs)
        return dispatch(original_of(self), args, kwargs)


class Distribution(Namespace):
    """Freezing it with traced parameters only sets them aside for its methods."""

    __slots__ = ()

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        original = original_of(self)
        if find_traced((args, *kwargs.values())) != VARYING:
            return call_converted(original, plain, args, kwargs)
        names = [name for name in METHODS if getattr(original, name, None) in RULES]
        rules = {name: RULES[getattr(original, name)] for name in names}
        return SimpleNamespace(
            **{k: lambda x, f=f: f(x, *args, **kwargs) for k, f in rules.items()}
        )


class Importer(Forwarder):
    """A function that imports a library as it runs. The tracing thread calls a copy of it."""

    __slots__ = ()

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        function = original_of(self)
        if state.recording is None:
            return function(*args, **kwargs)
        own = vars(builtins) | {"__import__": lambda *what: stand_in(__import__(*what))}
        names = function.__globals__ | {"__builtins__": own}
        twin = FunctionType(
            function.__code__, names, None, function.__defaults__, function.__closure__
        )
        twin.__kwdefaults__ = function.__kwdefaults__
        return twin(*args, **kwargs)


@lru_cache(1024)
def imports_library(code: CodeType) -> bool:
    names = {name for name in code.co_names if name.partition(".")[0] in LIBRARIES}
    opcodes = code.co_code[::2]
    return bool(names) and dis.opmap["IMPORT_NAME"] in opcodes


for_namespace, for_ufunc = cache(Namespace), cache(Ufunc)


class Interpolant(Forwarder):
    __slots__ = ()

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        original = original_of(self)
        if find_traced(args) == VARYING:
            return INTERPOLANTS[type(original)](original, *args, **kwargs)
        return call_converted(original, plain, args, kwargs)


class Concatenator(Forwarder):
    __slots__ = ()

    def __getitem__(self, key: Any) -> Any:
        if state.recording is None or not find_traced(key):
            return original_of(self)[key]
        parts = key if isinstance(key, tuple) else (key,)
        codes = tuple(state.recording.encode(p) if find_traced(p) else p for p in parts)
        return state.recording.wrap(original_of(self)[codes])


class FloatType(type):
    """A conversion to float that lets a traced number through, and is its original as a type."""

    original: type

    def __call__(cls, *args: Any) -> Any:
        if args and state.recording is not None and find_traced(args[0]) == VARYING:
            value = state.recording.wrap(state.recording.encode(args[0]))
            return value.item() if cls.original is float else value
        return cls.original(*args)

    def __instancecheck__(cls, value: Any) -> bool:
        return is_instance(value, cls.original)

    def __subclasscheck__(cls, other: type) -> bool:
        return issubclass(other, cls.original)

    def __eq__(cls, other: Any) -> bool:
        return other is cls or other == cls.original

    def __hash__(cls) -> int:
        return hash(cls.original)


def float_type(original: type) -> FloatType:
    dtype = np.dtype(float)
    members = {"original": original, "dtype": dtype, "__numpy_dtype__": dtype}
    return FloatType(original.__name__, (original,), members)


def is_instance(value: Any, kinds: Any) -> bool:
    return isinstance(value, kinds) or (
        isinstance(value, Traced) and isinstance(plain(value), kinds)
    )


def extreme(choose: Any, op: int, *args: Any, **kwargs: Any) -> Any:
    """Python's `max` or `min` as one operation, where its comparisons would need guards."""
    if state.recording is None or kwargs or not args:
        return choose(*args, **kwargs)
    items = args if len(args) > 1 else list(args[0])
    if find_traced(items) and all(isinstance(item, Number | float | int) for item in items):
        return reduce(partial(state.recording.binary, op), items)
    return choose(items)


FLOAT64 = float_type(np.float64)
BUILTINS = {
    "float": float_type(float),
    "isinstance": is_instance,
    "max": partial(extreme, builtins.max, Op.MAX),
    "min": partial(extreme, builtins.min, Op.MIN),
}


class Buffer(np.ndarray):
    """A view of an array that outlives the call. The tracing thread gets a traced copy."""

    def __new__(cls, array: Any) -> "Buffer":
        view = array.view(cls)
        vars(view).update(recording=state.recording, copied=None)
        return view

    def __getattribute__(self, name: str) -> Any:
        if name == "__dict__" or name.startswith("__array") or name == "__class__":
            return object.__getattribute__(self, name)
        return meaning(self) if name == "traced_copy" else getattr(meaning(self), name)

    def __getitem__(self, key: Any) -> Any:
        return meaning(self)[key]

    def __setitem__(self, key: Any, value: Any) -> None:
        meaning(self)[key] = value

    def __iter__(self) -> Any:
        return iter(meaning(self))

    def __array_ufunc__(self, ufunc: Any, method: Any, *inputs: Any, **kwargs: Any) -> Any:
        named = {name: meaning(value) for name, value in kwargs.items()}
        result = getattr(ufunc, method)(*meaning(inputs), **named)
        return (
            kwargs["out"][0]
            if len(kwargs.get("out", ())) == 1 and result is named["out"][0]
            else result
        )

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        return function(*meaning(args), **{name: meaning(value) for name, value in kwargs.items()})


def meaning(value: Any) -> Any:
    """In this thread, for a buffer or a sequence with buffers in it."""
    if type(value) in (list, tuple):
        return type(value)(map(meaning, value))
    if type(value) is not Buffer:
        return value
    own, array = vars(value), np.asarray(value)
    if state.recording is None or own.get("recording") is not state.recording:
        return array
    if own["copied"] is None:
        own["copied"] = writable(array.copy())
    return own["copied"]


@cache
def with_traced_products(kind: Any) -> Any:
    """For a Series or a DataFrame, whose own product would take a traced array apart."""

    def dot(self: Any, other: Any) -> Any:
        if find_traced(other) == VARYING:
            return as_traced(other).__rmatmul__(self)
        return kind.dot(self, other)

    return type(kind.__name__, (kind,), {"dot": dot, "__module__": kind.__module__})


def data_stand_in(value: Any) -> Any:
    """As `stand_in`, but for the user's arrays and tables too."""
    kind: Any = type(value)
    if kind is np.ndarray:
        return Buffer(value) if value.dtype == float and value.ndim else value
    if kind.__module__.startswith("pandas") and kind.__name__ in ("Series", "DataFrame"):
        return with_traced_products(kind)(value, copy=False)
    return stand_in(value)
