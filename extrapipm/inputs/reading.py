"""One matrix or vector, from the forms in which people type it."""

from typing import Any

import numpy as np
from scipy.sparse import coo_array, issparse

from extrapipm.arrays import Array, Indices
from extrapipm.inputs import conversion
from extrapipm.linalg.matrix import Matrix

FLOAT, INDEX = np.dtype(np.float64), np.dtype(np.int32)


def real_array(name: str, value: Any, missing: float = np.nan) -> Array:
    """A float64 array that may share memory with `value`. Entries of None become `missing`."""
    if type(value) is np.ndarray and value.dtype == FLOAT:
        return value
    if issparse(value):
        value = expand(name, value)
    try:
        array = np.asarray(value)
        if array.dtype.kind == "O":
            array = np.array([missing if v is None else v for v in array.flat]).reshape(array.shape)
        if array.dtype.kind in "biufO" and not np.ma.is_masked(value):
            with np.errstate(over="ignore"):
                return array.astype(FLOAT, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{name} must be a rectangular array of real numbers") from error
    raise ValueError(f"{name} must hold real numbers, not {array.dtype} or masked entries")


def expand(name: str, value: Any) -> Array:
    """A sparse array's entries. Its own `toarray` would trust the indices."""
    shape = value.shape
    if len(shape) > 2:
        raise wrong_shape(name, shape, "a vector or a matrix")
    if not all(shape):
        return np.zeros(shape)
    rows, columns = (1, *shape)[-2:]
    return read_sparse(name, value, rows, columns).unwrap().toarray().reshape(shape)


def read_vector(name: str, value: Any, missing: float = np.nan) -> Array | None:
    """A contiguous vector that may share memory with `value`, or None if it is absent."""
    if value is None:
        return None
    array = real_array(name, value, missing)
    if array.ndim != 1 and array.size and array.size != max(array.shape, default=1):
        raise ValueError(f"{name} has shape {array.shape}, but a vector is expected")
    return array.ravel() if array.size else None


def wrong_shape(name: str, shape: tuple[int, ...], expected: str) -> ValueError:
    return ValueError(f"{name} has shape {shape}, but {expected} is expected")


def read_matrix(name: str, value: Any, columns: int | None, borrow: bool = False) -> Matrix | None:
    """None if it is absent. A vector is one row, unless there is only one column.

    It is a copy, unless it may `borrow` the memory of a dense array, which it only reads.
    """
    if value is None or type(value) is Matrix:
        return value
    if type(value) is not np.ndarray and issparse(value) and len(shape := value.shape) == 2:
        return read_sparse(name, value, *shape) if shape[0] and shape[1] else None
    array = real_array(name, value)
    if not array.size:
        return None
    if array.ndim > 2:
        raise wrong_shape(name, array.shape, "a matrix")
    if array.ndim < 2:
        array = array.reshape((-1, 1) if columns == 1 else (1, -1))
    return conversion.from_dense(name, np.ascontiguousarray(array), borrow)


def read_sparse(
    name: str, value: Any, rows: int, columns: int, may_be_dense: bool = False
) -> Matrix:
    if (form := value.format) != "csc" and form != "csr":
        try:
            if form == "bsr":
                value.copy().check_format(full_check=True)
            triples = value.tocoo()  # built again, since only its constructor checks the indices
            entries = real_array(name, triples.data), (triples.row, triples.col)
            value, form = coo_array(entries, shape=(rows, columns)).tocsc(), "csc"
        except ValueError as error:
            raise ValueError(f"{name} is not a valid real sparse matrix: {error}") from error
    arrays = real_array(name, value.data).ravel(), narrow(value.indices), narrow(value.indptr)
    return conversion.from_compressed(name, rows, columns, *arrays, form == "csc", may_be_dense)


def narrow(indices: Any) -> Indices:
    if indices.dtype != INDEX:  # clipped, so that an index out of range stays so
        indices = np.clip(indices.astype(np.int64), -1, np.iinfo(INDEX).max).astype(INDEX)
    return indices.ravel()
