"""Values, Jacobians and Hessians as users' functions return them."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array, issparse

from extrapipm.arrays import Array, Indices
from extrapipm.derivatives.pattern import Keys, Pattern, keys_of, rows_of
from extrapipm.derivatives.scatter import add_into
from extrapipm.inputs.reading import real_array, wrong_shape
from extrapipm.nlp.problem import AnyMatrix

FLOAT = np.dtype(np.float64)


def read_output(name: str, value: Any) -> Array:
    """A new array of what a function returned. A masked or complex entry is undefined: NaN."""
    if isinstance(value, float) or (type(value) is np.ndarray and value.dtype == np.float64):
        return np.array(value)
    if value is None:
        raise ValueError(f"{name} returned None")
    if np.ma.isMaskedArray(value):
        value = np.ma.filled(value.astype(float), np.nan)
    elif isinstance(value, complex) or getattr(value, "dtype", None) in (complex, np.complex64):
        value = np.where(np.imag(value) == 0, np.real(value), np.nan)
    try:
        return np.array(real_array(f"the value of {name}", value))
    except ValueError:
        if not isinstance(value, list | tuple) or not value:
            raise
    # A list that mixes numbers with one-element arrays, or holds rows of several kinds.
    parts = [read_output(name, part).squeeze() for part in value]
    if len({part.shape for part in parts}) == 1:
        return np.array(parts)
    return np.concatenate(parts, axis=None)


class MatrixReader:
    """Copies what one function returns, call after call.

    Sparse results have the union of all patterns so far, so that an entry which is zero for a
    while changes nothing. They share their index arrays until that union grows.
    """

    pattern: Pattern | None = None
    indices: tuple[Any, ...] = ()  # the format and the index arrays that were last checked
    places: Indices | None = None  # of their entries in the pattern, unless that is their own

    def __init__(self, name: str, rows: int, columns: int) -> None:
        self.name, self.shape = name, (rows, columns)

    def read(self, value: Any) -> AnyMatrix:
        """A new matrix. A vector will do where there is one row or one column."""
        rows, columns = shape = self.shape
        if type(value) is np.ndarray and value.dtype is FLOAT:
            if value.shape == shape:
                return value.copy()
            if rows == 1 and value.shape == (columns,):
                return value.reshape(shape).copy()
        elif issparse(value):
            if value.shape == shape:
                return self.read_sparse(value)
            if len(value.shape) > 2 or np.prod(value.shape, dtype=float) != rows * columns:
                raise self.wrong_shape(value.shape)
            self.check_shape(value.shape)
            if value.ndim == 1 and value.format == "csr":
                value = unchecked_row(value)
            elif value.ndim == 1:
                value = value.reshape(1, -1)
            vector = MatrixReader(self.name, *value.shape).read_sparse(value)
            return vector.toarray().reshape(shape)
        array = read_output(self.name, value)
        self.check_shape(array.shape)
        return np.ascontiguousarray(array).reshape(shape)

    def check_shape(self, given: tuple[int, ...]) -> None:
        if [size for size in given if size != 1] != [size for size in self.shape if size != 1]:
            raise self.wrong_shape(given)

    def wrong_shape(self, given: tuple[int, ...]) -> ValueError:
        expected = self.shape[1:] if self.shape[0] == 1 else self.shape
        return wrong_shape(f"the value of {self.name}", given, str(expected))

    def read_sparse(self, value: Any) -> csr_array:
        if value.format not in ("csr", "csc", "coo"):
            try:
                value = value.tocoo()
            except ValueError as error:
                raise self.malformed() from error
        form, entries = value.format, value.data
        first, second = (value.row, value.col) if form == "coo" else (value.indptr, value.indices)
        if entries.shape != second.shape or entries.ndim != 1:
            raise self.malformed()
        known = self.indices
        if not (
            known and known[0] == form and all(map(np.array_equal, known[1:], (first, second)))
        ):
            self.adopt(self.checked_keys(form, first, second))
            self.indices = form, first.copy(), second.copy()
        assert self.pattern is not None
        entries = read_output(self.name, entries)
        if self.places is None:
            return self.pattern.matrix(entries[: self.pattern.size])
        total = np.zeros(self.pattern.size)
        add_into(total, self.places, entries[: self.places.size])
        return self.pattern.matrix(total)

    def checked_keys(self, form: str, first: Any, second: Any) -> Keys:
        """SciPy does not check indices, and its own code would write wherever they point."""
        major, minor = self.shape[::-1] if form == "csc" else self.shape
        if first.dtype.kind != "i" or second.dtype.kind != "i":
            raise self.malformed()
        if form != "coo":
            is_sound = first.shape == (major + 1,) and first[0] == 0 and first[-1] <= second.size
            if not is_sound or (first[1:] < first[:-1]).any():
                raise self.malformed()
            first, second = rows_of(first), second[: first[-1]]
        for indices, size in ((first, major), (second, minor)):
            is_outside = indices.size and (indices.min() < 0 or indices.max() >= size)
            if is_outside or indices.shape != second.shape:
                raise self.malformed()
        return keys_of(second, first, major) if form == "csc" else keys_of(first, second, minor)

    def malformed(self) -> ValueError:
        return ValueError(f"the value of {self.name} is a sparse matrix with indices out of range")

    def adopt(self, keys: Keys) -> None:
        pattern = Pattern(self.shape, keys) if self.pattern is None else self.pattern
        places = None
        if not np.array_equal(keys, pattern.keys) and ((places := pattern.locate(keys)) < 0).any():
            pattern = pattern.union(keys)
            places = pattern.locate(keys)
        self.pattern, self.places = pattern, places

    def compress(self, array: Array) -> csr_array:
        """The nonzero entries of a dense matrix."""
        flat = array.ravel()
        if self.pattern is None:
            self.pattern = Pattern(self.shape, np.flatnonzero(flat).astype(np.int64))
        elif np.count_nonzero(flat[self.pattern.keys]) < np.count_nonzero(flat):
            self.pattern = self.pattern.union(np.flatnonzero(flat).astype(np.int64))
        self.indices = ()
        return self.pattern.matrix(flat[self.pattern.keys])


def unchecked_row(vector: Any) -> csr_array:
    """A 1-D compressed vector as one row, with nothing done that would follow its indices."""
    row = csr_array((1, vector.shape[0]))
    row.data, row.indices, row.indptr = vector.data, vector.indices, vector.indptr
    return row
