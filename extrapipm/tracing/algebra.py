"""Rules for products, norms and linear systems."""

import math
import operator
from typing import Any

import numpy as np
from scipy import linalg
from scipy.sparse import csr_array, issparse
from scipy.sparse.linalg import spsolve

from extrapipm.tracing.arrays import total
from extrapipm.tracing.recording import Untraceable, is_constant
from extrapipm.tracing.values import (
    RULES,
    as_traced,
    codes_of,
    pinned,
    rule,
    state,
    through_objects,
    value_of,
    wrap,
)

MOST_GROWTH = 100  # of a multiplier in an elimination, before its pivots are chosen again
MOST_INVERTED = 2000  # rows of a sparse matrix whose dense inverse stands for it


@rule(np.matmul, operator.matmul)
def matmul(a: Any, b: Any) -> Any:
    if issparse(a):
        return sparse_product(csr_array(a), codes_of(b))
    if issparse(b):
        return sparse_product(csr_array(b.T), codes_of(a).T).T
    a, b = codes_of(a), codes_of(b)
    left, right = a[None] if a.ndim == 1 else a, b[None] if b.ndim == 1 else b.swapaxes(-1, -2)
    if left.shape[-1] != right.shape[-1]:
        raise ValueError(f"the shapes {a.shape} and {b.shape} do not fit in a product")
    batch = np.broadcast_shapes(a.shape[:-2], b.shape[:-2]) if max(a.ndim, b.ndim) > 2 else ()
    if batch:
        left, right = (np.broadcast_to(m, batch + m.shape[-2:]) for m in (left, right))
    left, right = (m.reshape(math.prod(batch), *m.shape[-2:]) for m in (left, right))
    shape = batch + a.shape[-2:-1] + (b.shape[-1:] if b.ndim > 1 else ())
    return wrap(state.recording.inner_products(left, right).reshape(shape))


def sparse_product(A: csr_array, codes: Any) -> Any:
    if A.shape[1] != len(codes):
        raise ValueError(f"the shapes {A.shape} and {codes.shape} do not fit in a product")
    columns = [
        state.recording.segment_products(A.indptr, A.data, column[A.indices])
        for column in codes.reshape(len(codes), -1).T
    ]
    return wrap(np.transpose(columns).reshape(-1, *codes.shape[1:]))


@rule(np.dot)
def dot(a: Any, b: Any) -> Any:
    a, b = as_traced(a), as_traced(b)
    if not (a.ndim and b.ndim):
        return a * b
    return matmul(a, b) if b.ndim <= 2 else tensordot(a, b, (-1, -2))


@rule(np.tensordot)
def tensordot(a: Any, b: Any, axes: Any = 2) -> Any:
    a, b = codes_of(a), codes_of(b)
    if isinstance(axes, int):
        axes = range(-axes, 0), range(axes)
    count = np.size(axes[0])
    a, b = (np.moveaxis(m, k, range(-count, 0)) for m, k in zip((a, b), axes, strict=True))
    length = math.prod(a.shape[a.ndim - count :])
    products = state.recording.inner_products(a.reshape(1, -1, length), b.reshape(1, -1, length))
    return wrap(products.reshape(a.shape[: a.ndim - count] + b.shape[: b.ndim - count]))


RULES[np.inner] = lambda a, b: tensordot(a, b, (-1, -1))
RULES[np.vdot] = lambda a, b: matmul(np.ravel(as_traced(a)), np.ravel(as_traced(b)))


@rule(np.einsum)
def einsum(subscripts: Any, *operands: Any, optimize: Any = False) -> Any:
    if not isinstance(subscripts, str) or "." in subscripts:
        return through_objects(np.einsum, subscripts, *operands)
    inputs, arrow, output = subscripts.replace(" ", "").partition("->")
    if not arrow:
        output = "".join(sorted(k for k in inputs if inputs.count(k) == 1 and k != ","))
    terms = []
    for labels, operand in zip(inputs.split(","), operands, strict=True):
        distinct = "".join(dict.fromkeys(labels))  # a diagonal is a view, so the codes survive
        terms.append((distinct, np.einsum(f"{labels}->{distinct}", codes_of(operand))))
    labels, codes = terms.pop(0)
    while terms:
        other = terms.pop(0)
        labels, codes = contract((labels, codes), other, output + "".join(t[0] for t in terms))
    order = [labels.index(k) for k in output]
    summed = [k for k in range(len(labels)) if k not in order]
    result = wrap(codes.transpose(order + summed))
    return total(result, range(len(order), len(labels))) if summed else result


def contract(first: tuple[str, Any], second: tuple[str, Any], needed: str) -> tuple[str, Any]:
    """The product of two labelled arrays, summed over the shared labels that are not needed."""
    sizes = dict(zip(first[0] + second[0], first[1].shape + second[1].shape, strict=True))
    shared = [k for k in first[0] if k in second[0]]
    batch, summed = [k for k in shared if k in needed], [k for k in shared if k not in needed]
    kept, blocks = "".join(batch), []
    for labels, codes in (first, second):
        own = [k for k in labels if k not in shared]
        shape = [math.prod(sizes[k] for k in group) for group in (batch, own, summed)]
        blocks.append(
            codes.transpose([labels.index(k) for k in batch + own + summed]).reshape(shape)
        )
        kept += "".join(own)
    return kept, state.recording.inner_products(*blocks).reshape([sizes[k] for k in kept])


@rule(np.linalg.norm, linalg.norm)
def norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    x = as_traced(x)
    is_matrix = np.size(axis) == 2 or (axis is None and x.ndim > 1)
    if ord in (None, "fro") or (ord == 2 and not is_matrix):
        return np.sqrt(total(x**2, axis, keepdims=keepdims))
    if is_matrix:
        if axis is not None or ord not in (1, np.inf):
            raise Untraceable(f"the matrix norm of order {ord} cannot be traced")
        return np.max(total(abs(x), 0 if ord == 1 else 1))
    if abs(ord) == np.inf:
        return (np.max if ord > 0 else np.min)(abs(x), axis, keepdims=keepdims)
    return total(abs(x) ** ord, axis, keepdims=keepdims) ** (1 / ord)


def eliminate(a: Any, b: Any) -> tuple[Any, Any, int]:
    """Gaussian elimination: an upper triangle, the right-hand sides, and the permutation's sign."""
    n, sign = len(a := codes_of(a)), 1
    if a.shape != (n, n):
        raise Untraceable("only one square matrix at a time can be traced")
    rows = wrap(np.column_stack((a, codes_of(b))))
    for k in range(n - 1):
        pivot = k + int(np.argmax(np.abs(value_of(rows[k:, k]))))
        if pivot != k:
            rows.codes[[k, pivot]], sign = rows.codes[[pivot, k]], -sign
        below, right = (
            k + 1 + np.flatnonzero(c) for c in (rows.codes[k + 1 :, k], rows.codes[k, k + 1 :])
        )
        multipliers = rows[below, k] / rows[k, k]
        pinned(multipliers**2 <= MOST_GROWTH**2)
        rows[below[:, None], right] -= multipliers[:, None] * rows[k, right]
    return rows[:, :n], rows[:, n:], sign


def substitute(triangle: Any, b: Any, lower: bool) -> Any:
    x = wrap(np.array(codes_of(b)))
    for k in range(len(x)) if lower else reversed(range(len(x))):
        known = slice(k) if lower else slice(k + 1, None)
        x[k] = (x[k] - matmul(triangle[k, known], x[known])) / triangle[k, k]
    return x


@rule(np.linalg.solve, linalg.solve)
def solve(a: Any, b: Any, **hints: Any) -> Any:
    if is_constant(codes := codes_of(a)):
        return matmul(np.linalg.inv(codes), b)
    upper, sides, _ = eliminate(a, b)
    return substitute(upper, sides, lower=False).reshape(np.shape(as_traced(b)))


RULES[np.linalg.inv] = RULES[linalg.inv] = lambda a, **hints: solve(a, np.eye(len(a)))


@rule(spsolve)
def solve_sparse(A: Any, b: Any) -> Any:
    if A.shape[0] > MOST_INVERTED:
        raise Untraceable(f"spsolve is traced for up to {MOST_INVERTED} rows")
    return solve(A.toarray(), b)


@rule(np.linalg.lstsq)
def lstsq(a: Any, b: Any, rcond: Any = None) -> Any:
    """For a matrix of full column rank. The singular values are not traced."""
    a = as_traced(a)
    x = matmul(np.linalg.pinv(a.codes), b) if is_constant(a.codes) else solve(a.T @ a, a.T @ b)
    return x, np.atleast_1d(total((a @ x - b) ** 2, 0)), a.shape[1], None


def pivots(a: Any) -> Any:
    """Numbers whose product is the determinant."""
    upper, _, sign = eliminate(a, np.zeros((len(a), 0)))
    return np.append(upper.diagonal(), sign)


RULES[np.linalg.det] = RULES[linalg.det] = lambda a: np.prod(pivots(a))


@rule(np.linalg.slogdet)
def slogdet(a: Any) -> Any:
    factors = pivots(a)
    kind: Any = type(np.linalg.slogdet(np.eye(1)))  # a named tuple, in recent versions
    found = np.prod(np.sign(factors)), total(np.log(abs(factors)))
    return getattr(kind, "_make", kind)(found)


@rule(np.linalg.cholesky)
def cholesky(a: Any) -> Any:
    a = as_traced(a)
    factor = wrap(np.zeros(a.shape))
    for k in range(len(a)):
        column = a[k:, k] - matmul(factor[k:, :k], factor[k, :k])
        factor[k, k] = root = np.sqrt(column[0])
        factor[k + 1 :, k] = column[1:] / root
    return factor


@rule(linalg.cholesky)
def scipy_cholesky(a: Any, lower: bool = False, **hints: Any) -> Any:
    return cholesky(a) if lower else cholesky(as_traced(a).T).T


RULES[linalg.cho_factor] = lambda a, lower=False, **hints: (scipy_cholesky(a, lower), lower)


@rule(linalg.solve_triangular)
def solve_triangular(a: Any, b: Any, trans: Any = 0, lower: bool = False, **hints: Any) -> Any:
    is_transposed = trans not in (0, "N")
    return substitute(as_traced(a).T if is_transposed else as_traced(a), b, lower != is_transposed)


@rule(linalg.cho_solve)
def cho_solve(c_and_lower: Any, b: Any, **hints: Any) -> Any:
    factor = as_traced(c_and_lower[0]) if c_and_lower[1] else as_traced(c_and_lower[0]).T
    return substitute(factor.T, substitute(factor, b, lower=True), lower=False)


@rule(np.cov)
def covariance(m: Any, *, rowvar: bool = True, bias: bool = False, ddof: Any = None) -> Any:
    rows = np.atleast_2d(as_traced(m) if rowvar else as_traced(m).T)
    centred = rows - rows.mean(axis=1, keepdims=True)
    return (centred @ centred.T / (rows.shape[1] - (not bias if ddof is None else ddof))).squeeze()


@rule(np.corrcoef)
def correlation(x: Any, y: Any = None, rowvar: bool = True) -> Any:
    rows = [np.atleast_2d(as_traced(m)) for m in (x, y) if m is not None]
    matrix = covariance(np.vstack([m if rowvar or len(m) == 1 else m.T for m in rows]))
    deviations = np.sqrt(matrix.diagonal())
    return matrix / deviations / deviations[:, None]


@rule(np.linalg.pinv)
def pseudoinverse(a: Any) -> Any:
    """For a matrix of full rank."""
    a = as_traced(a)
    return solve(a.T @ a, a.T) if a.shape[0] >= a.shape[1] else solve(a @ a.T, a).T
