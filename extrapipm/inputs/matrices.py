"""Jacobians and Hessians as users return them, and their stacks and sums."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import csr_array, issparse

from extrapipm.arrays import Array
from extrapipm.inputs.reading import real_array, wrong_shape
from extrapipm.nlp.problem import AnyMatrix

DENSE_SHARE = 0.25  # of nonzero entries, above which a dense term makes a whole sum dense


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


def read_derivative(name: str, value: Any, rows: int, columns: int) -> AnyMatrix:
    """A new matrix. A vector will do where there is one row or one column."""
    if issparse(value) and value.shape == (rows, columns) and value.dtype.kind in "biuf":
        matrix = csr_array(value, dtype=float, copy=True)
        matrix.sum_duplicates()
        return matrix
    if issparse(value) and value.shape[0] * value.shape[-1] > max(rows, columns) ** 2:
        raise wrong_shape(f"the value of {name}", value.shape, str((rows, columns)))
    array = read_output(name, value)
    if array.shape == (rows, columns):
        return array
    if array.squeeze().shape != tuple(size for size in (rows, columns) if size != 1):
        expected = (columns,) if rows == 1 else (rows, columns)
        raise wrong_shape(f"the value of {name}", array.shape, str(expected))
    return array.reshape(rows, columns)


def dense(matrix: AnyMatrix) -> Array:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def stack(blocks: Sequence[AnyMatrix], columns: int) -> AnyMatrix:
    """One block on top of another: sparse if any of them is."""
    if len(blocks) == 1:
        return blocks[0]
    if all(isinstance(block, np.ndarray) for block in blocks):
        return np.concatenate(blocks) if blocks else np.zeros((0, columns))
    parts = [csr_array(block) if isinstance(block, np.ndarray) else block for block in blocks]
    lengths = np.concatenate([[0], *(np.diff(part.indptr) for part in parts)])
    data = np.concatenate([part.data for part in parts])
    indices = np.concatenate([part.indices for part in parts])
    starts = np.cumsum(lengths, dtype=indices.dtype)
    return csr_array((data, indices, starts), (lengths.size - 1, columns))


def add(terms: Sequence[AnyMatrix]) -> AnyMatrix:
    """The sum: sparse if any term is, unless another one is nearly full."""
    arrays = [term for term in terms if isinstance(term, np.ndarray)]
    others = [term for term in terms if not isinstance(term, np.ndarray)]
    if not arrays:
        return sum(others[1:], others[0])
    total = sum(arrays[1:], arrays[0])
    if others and np.count_nonzero(total) < DENSE_SHARE * total.size:
        return sum(others, csr_array(total))
    return sum(map(dense, others), total)
