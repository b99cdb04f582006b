"""Traced numbers and arrays, and how a library's function finds its rule when it meets them."""

import dis
import operator
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy.sparse import spmatrix

from extrapipm.graph.expressions import Op
from extrapipm.tracing.recording import (
    Traced,
    Untraceable,
    find_traced,
    is_constant,
    labelled_like,
    unwrapped,
)

Rule = Callable[..., Any]

RULES: dict[Any, Rule] = {}  # what each function of a library does when an argument varies
VARYING = 2  # as `find_traced` reports it


class ThreadState(threading.local):
    recording: Any = None


state = ThreadState()


def rule(*functions: Any) -> Callable[[Rule], Rule]:
    def register(implementation: Rule) -> Rule:
        RULES.update(dict.fromkeys(functions, implementation))
        return implementation

    return register


def codes_of(value: Any) -> Any:
    return np.asarray(state.recording.encode(value))


def wrap(codes: Any) -> Any:
    return state.recording.wrap(codes)


def as_traced(value: Any) -> Any:
    return value if isinstance(value, Traced) else wrap(codes_of(value))


def value_of(value: Any) -> Any:
    """At the recording's point, with no guard."""
    return state.recording.decode(state.recording.encode(value))


def pinned(value: Any) -> Any:
    """The value of a step, such as a comparison, with a guard that it stays the same."""
    if not isinstance(value, Traced):
        return value
    found = value.recording.pin(value.codes)
    return found != 0 if value.is_bool else found


def replace_traced(value: Any, convert: Callable[[Any], Any]) -> Any:
    """The same lists and tuples, with each traced value in them converted."""
    if isinstance(part := unwrapped(value), Traced):
        return convert(part)
    if not find_traced(value):
        return value
    if isinstance(value, np.ndarray):
        return np.array(replace_traced(value.tolist(), convert))
    parts = [replace_traced(part, convert) for part in value]
    return parts if isinstance(value, list) else tuple(parts)


def plain(value: Any) -> Any:
    """The values of a traced number or array, which share its memory if they are constants."""
    codes = value.codes if is_constant(value.codes) else value.recording.decode(value.codes)
    values = np.float64(codes) if isinstance(codes, float) else codes
    return values != 0 if value.is_bool else values


def call_converted(function: Any, convert: Any, args: Any, kwargs: dict[str, Any]) -> Any:
    named = {name: replace_traced(value, convert) for name, value in kwargs.items()}
    return function(*replace_traced(args, convert), **named)


def writable(result: Any) -> Any:
    """An array of floats as one into which traced values can be written."""
    if type(result) is np.ndarray and result.dtype == float and result.ndim and state.recording:
        return state.recording.traced(result)
    return result


def dispatch(function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    found = find_traced((args, *kwargs.values()) if kwargs else args)
    if not found:
        return function(*args, **kwargs)
    if found != VARYING:
        return writable(call_converted(function, plain, args, kwargs))
    if state.recording is None:
        raise Untraceable("a traced value was passed to another thread")
    if (own := RULES.get(function)) is not None:
        return own(*args, **kwargs)
    return through_objects(function, *args, **kwargs)


def through_objects(function: Any, *args: Any, **kwargs: Any) -> Any:
    """Much of NumPy works on arrays of objects, if slowly."""
    try:
        result = call_converted(function, objects_of, args, kwargs)
    except (TypeError, ValueError, AttributeError) as error:
        raise Untraceable(f"{function.__name__} cannot be traced") from error
    if isinstance(result, tuple | list):
        return type(result)(as_traced(part) if find_traced(part) else part for part in result)
    return as_traced(result) if find_traced(result) else result


def objects_of(value: Any) -> Any:
    objects = np.empty(value.size, object)
    objects[:] = [value.recording.traced(c, value.is_bool) for c in np.ravel(value.codes).tolist()]
    return objects.reshape(value.shape)


class Value(Traced):
    """What NumPy's scalars and arrays have in common."""

    __slots__ = ()
    __pandas_priority__ = 10_000  # above a DataFrame's, which then leaves arithmetic to us

    @property
    def shape(self) -> tuple[int, ...]:
        return getattr(self.codes, "shape", ())

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return getattr(self.codes, "size", 1)

    @property
    def dtype(self) -> Any:
        return np.dtype(bool if self.is_bool else float)

    @property
    def T(self) -> Any:
        return self.transpose()

    @property
    def mT(self) -> Any:
        return self.swapaxes(-1, -2)

    @property
    def real(self) -> Any:
        return self

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if not find_traced((args, *kwargs.values())):  # it is in a container of another kind
            args = (list(args[0]), *args[1:])
        return dispatch(function, args, kwargs)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **kwargs: Any) -> Any:
        if method != "__call__":
            return dispatch(getattr(ufunc, method), inputs, kwargs)
        if not kwargs:
            return dispatch(ufunc, inputs, kwargs)
        (out,), where = kwargs.pop("out", (None,)), kwargs.pop("where", True)
        result = dispatch(ufunc, inputs, {})
        if where is not True and out is not None:
            result = np.where(where, result, out)
        if out is None or (not isinstance(out, Traced) and find_traced(result) == VARYING):
            return result  # `plain += traced` binds the name to it
        out[...] = result
        return out

    def __bool__(self) -> bool:
        return bool(pinned(self if self.is_bool else self != 0))

    def __int__(self) -> int:
        return int(pinned(self.recording.unary(Op.TRUNC, self.item())))

    def __float__(self) -> float:
        caller = sys._getframe(1)
        is_formatted = dis.opname[caller.f_code.co_code[caller.f_lasti]] == "BINARY_OP"  # "%g" % x
        if find_traced(self) == VARYING and not is_formatted:
            raise Untraceable("a traced value is needed as a plain float")
        return float(plain(self).item())

    def __format__(self, specification: str) -> str:
        return format(plain(self), specification)

    def __repr__(self) -> str:
        return repr(plain(self))

    def __str__(self) -> str:
        return str(plain(self))

    def __reduce__(self) -> Any:
        return self.numbers("pickled").__reduce__()

    def __getattr__(self, name: str) -> Any:
        if self.is_labelled and name in PANDAS_VIEWS:
            return PANDAS_VIEWS[name](self)
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(f"a traced value has no attribute {name!r}")
        return getattr(self.numbers(f"asked for its {name}"), name)

    def numbers(self, need: str) -> Any:
        if find_traced(self) == VARYING:
            raise Untraceable(f"a traced value is {need}")
        return plain(self)

    def __pos__(self) -> Any:
        return self.copy()

    def __invert__(self) -> Any:
        return self.recording.unary(Op.NOT, self)

    def __divmod__(self, other: Any) -> Any:
        return np.floor_divide(self, other), np.remainder(self, other)

    def copy(self, order: str = "C") -> Any:
        return self.recording.wrap(np.array(self.codes), self.is_bool)

    __copy__ = copy

    def __deepcopy__(self, memo: Any) -> Any:
        return self.copy()

    def item(self, *index: Any) -> Any:
        return self.recording.wrap(np.asarray(self.codes).item(*index), self.is_bool)

    def tolist(self) -> Any:
        if find_traced(self) != VARYING:
            return plain(self).tolist()
        return objects_of(self).tolist()

    def astype(self, dtype: Any, *args: Any, **kwargs: Any) -> Any:
        kind = np.dtype(dtype)
        if kind in (float, object):
            return self.recording.wrap(np.array(self.recording.encode(self)))
        if kind.kind == "b":
            return self != 0
        if kind.kind in "iu":
            return np.asarray(pinned(self.recording.unary(Op.TRUNC, self))).astype(kind)[()]
        return self.numbers(f"converted to {kind}").astype(kind)


class Number(Value):
    __slots__ = ()

    def __hash__(self) -> int:
        return hash(self.numbers("used as a key"))

    def __index__(self) -> int:
        if not self.is_bool:
            raise TypeError("a float cannot be an index")
        return int(self)

    def __round__(self, digits: int | None = None) -> Any:
        return int(np.rint(self)) if digits is None else np.round(self, digits)

    def __floor__(self) -> int:
        return int(np.floor(self))

    def __ceil__(self) -> int:
        return int(np.ceil(self))

    __trunc__ = Value.__int__


class TracedArray(Value):
    __slots__ = ()

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        if find_traced(self) != VARYING:
            return np.array(plain(self), dtype) if copy else np.asarray(plain(self), dtype)
        if sys._getframe(1).f_globals.get("__name__", "").startswith("scipy.sparse._"):
            return np.empty((), object)  # which makes a sparse matrix leave the product to us
        if dtype is not None and np.dtype(dtype) != object:
            raise Untraceable("a traced array is needed as a plain one")
        return objects_of(self)

    def __len__(self) -> int:
        return len(self.codes)

    def __iter__(self) -> Iterator[Any]:
        return map(self.__getitem__, range(len(self.codes)))

    def __getitem__(self, key: Any) -> Any:
        if type(key) is not int:
            key = replace_traced(key, pinned)
        codes = self.codes[key]
        if self.recording.is_open:
            return self.recording.wrap(codes, self.is_bool)
        return self.recording.wrap(self.recording.decode(codes), self.is_bool)

    def __setitem__(self, key: Any, value: Any) -> None:
        recording = self.recording
        if not recording.is_open and find_traced(value) == VARYING:
            raise Untraceable("a traced value is written into an array from an earlier call")
        codes = recording.encode(value)
        if isinstance(key, Value) and key.shape == self.shape and isinstance(codes, float):
            key, codes = ..., recording.encode(recording.select(key, value, self))
        self.codes[key if type(key) is int else replace_traced(key, pinned)] = codes

    def fill(self, value: Any) -> None:
        self[...] = value

    def sort(self, axis: int = -1) -> None:
        self[...] = np.sort(self, axis)

    @property
    def flat(self) -> Any:
        if not self.codes.flags.c_contiguous:
            return self.flatten()
        return self.ravel()

    def __rmul__(self, other: Any) -> Any:
        if isinstance(other, spmatrix):
            return self.__rmatmul__(other)
        return self.recording.binary(Op.MUL, other, self)

    def __matmul__(self, other: Any) -> Any:
        return labelled_like(dispatch(operator.matmul, (self, other), {}), self, other)

    def __rmatmul__(self, other: Any) -> Any:
        return labelled_like(dispatch(operator.matmul, (other, self), {}), self, other)


def rearranging_method(name: str) -> Rule:
    def method(self: Value, *args: Any, **kwargs: Any) -> Any:
        codes = np.asarray(self.recording.encode(self))
        return self.recording.wrap(getattr(codes, name)(*args, **kwargs), self.is_bool)

    return method


def function_method(function: Any) -> Rule:
    return lambda *args, **kwargs: dispatch(function, args, kwargs)


def reducing_method(function: Any) -> Rule:
    """In pandas it goes down the columns, skips gaps, and takes a sample's variance."""

    def method(self: Value, *args: Any, **kwargs: Any) -> Any:
        if not self.is_labelled:
            return dispatch(function, (self, *args), kwargs)
        defaults = ({} if args else {"axis": 0}) | ({"ddof": 1} if function in SPREADS else {})
        is_column = self.ndim == 1 and function not in (np.cumsum, np.cumprod)
        present = self.take(np.flatnonzero(~np.isnan(plain(self)))) if is_column else self
        return labelled_like(dispatch(function, (present, *args), defaults | kwargs), self, self)

    return method


def reflected_method(function: Any) -> Rule:
    return lambda self, other: dispatch(function, (other, self), {})


def in_place_method(operation: Any) -> Rule:
    def method(self: TracedArray, other: Any) -> Any:
        result = operation(self, other)
        if not self.recording.is_open:
            return result
        self.codes[...] = self.recording.encode(result)
        return self

    return method


PANDAS_VIEWS: dict[str, Rule] = {
    "values": lambda self: self[...],
    "iloc": lambda self: self,
    "to_numpy": lambda self: lambda: self[...],
    "abs": lambda self: self.__abs__,
    "pow": lambda self: self.__pow__,
}
SPREADS = np.std, np.var
REARRANGING = "reshape ravel flatten transpose swapaxes squeeze take repeat diagonal compress"
REDUCING = "sum mean prod min max std var cumsum cumprod"
# The last two lines are the methods that NumPy's functions look for on an array's objects.
FUNCTIONS = """dot clip round trace any all argmax argmin argsort nonzero searchsorted conjugate
    conj sqrt cbrt exp exp2 expm1 log log1p log2 log10 sin cos tan arcsin arccos arctan
    arctan2 hypot sinh cosh tanh arcsinh arccosh arctanh fabs rint radians degrees
    deg2rad rad2deg"""
OPERATORS = {
    "mod": np.remainder,
    "floordiv": np.floor_divide,
    "and": np.logical_and,
    "or": np.logical_or,
    "xor": np.logical_xor,
}

for name in REARRANGING.split():
    setattr(Value, name, rearranging_method(name))
for name in REDUCING.split():
    setattr(Value, name, reducing_method(getattr(np, name)))
for name in FUNCTIONS.split():
    setattr(Value, name, function_method(getattr(np, name)))
for name, ufunc in OPERATORS.items():
    setattr(Value, f"__{name}__", function_method(ufunc))
    setattr(Value, f"__r{name}__", reflected_method(ufunc))
for name in ("add", "sub", "mul", "truediv", "pow", "mod"):
    setattr(TracedArray, f"__i{name}__", in_place_method(getattr(operator, name)))
