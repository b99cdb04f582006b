"""Linear programs that always have a solution, and from it tell why another has none."""

import numpy as np
from scipy.sparse import csr_array, hstack, vstack

from extrapipm.linalg.matrix import Matrix
from extrapipm.qp.program import Program


def as_matrix(M: csr_array) -> Matrix:
    M.sum_duplicates()
    rows, columns = M.shape
    return Matrix(rows, columns, M.data, M.indices.astype(np.int32), M.indptr.astype(np.int32))


def without_objective(program: Program) -> Program:
    n = program.n
    return Program(
        as_matrix(csr_array((n, n))), np.zeros(n), program.A, program.lower, program.upper
    )


def least_violation(program: Program) -> Program:
    """Minimize the sum of the rows' violations. The rows' multipliers are then a Farkas ray."""
    n, m = program.n, program.m
    below, above = (
        np.flatnonzero(np.isfinite(side[n:])) for side in (program.lower, program.upper)
    )
    k = below.size + above.size
    signs = np.concatenate((np.ones(below.size), -np.ones(above.size)))
    elastic = csr_array((signs, (np.concatenate((below, above)), np.arange(k))), (m, k))
    return Program(
        as_matrix(csr_array((n + k, n + k))),
        np.concatenate((np.zeros(n), np.ones(k))),
        as_matrix(hstack((csr_array(program.A.unwrap()), elastic), format="csr")),
        np.insert(program.lower, n, np.zeros(k)),
        np.insert(program.upper, n, np.full(k, np.inf)),
    )


def steepest_ray(program: Program) -> Program:
    """Minimize f'd over the directions in the unit box that meet no limit and have H d = 0."""
    n = program.n
    lower = np.where(np.isfinite(program.lower), 0.0, -np.inf)
    upper = np.where(np.isfinite(program.upper), 0.0, np.inf)
    lower[:n], upper[:n] = np.maximum(lower[:n], -1), np.minimum(upper[:n], 1)
    rows = vstack([csr_array(M.unwrap()) for M in (program.A, program.H)], format="csr")
    return Program(
        as_matrix(csr_array((n, n))),
        program.f.copy(),
        as_matrix(rows),
        np.concatenate((lower, np.zeros(n))),
        np.concatenate((upper, np.zeros(n))),
    )
