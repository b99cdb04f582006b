"""An expression graph with its values, sparse derivatives and Taylor coefficients.

The parts are compiled as one module, so that each can inline the others.
"""

cimport cython
from libc.limits cimport INT_MAX
from libc.math cimport INFINITY
from libc.stdint cimport uint64_t
from libc.stdlib cimport free, qsort, realloc
from libc.string cimport memcmp, memcpy, memset
from extrapipm.linalg.kernels.blas cimport dgemm

from extrapipm.core.gil cimport reacquire, release_if_long
from extrapipm.linalg.memory cimport Arena, array_of, doubles, int_view, ints, new_array

from operator import index

import numpy as np
from scipy.sparse import csr_array

from extrapipm.derivatives.pattern import with_entries

cdef object zeros = np.zeros, contiguous = np.ascontiguousarray
# A matrix is returned dense if it has so few entries in all, or if this much of it is nonzero.
cdef double SMALL_MATRIX = 900, DENSE_FRACTION = 0.25

include "operations.pxi"
include "builder.pxi"
include "tape.pxi"
include "gradients.pxi"
include "hessian.pxi"
include "series.pxi"
include "epigraph.pxi"


cdef object sparse_pattern(indices, indptr, int columns):
    pattern = csr_array((zeros(len(indices)), indices, indptr), (len(indptr) - 1, columns))
    pattern.has_canonical_format = True
    return pattern


cdef enum Stage:  # what is known at the tape's point
    NOTHING, VALUES, GRADIENTS


@cython.final
cdef class Graph:
    """The function from a builder's variables to the nodes `outputs`. It serves one thread at a time.

    Matrices are arrays where that is cheaper, and otherwise CSR with a pattern that never changes.
    """

    cdef Tape tape
    cdef Gradients gradients
    cdef Hessian second
    cdef Series series
    cdef dict jacobians
    cdef Stage stage
    cdef int parameter_count

    def __cinit__(self, Builder builder not None, outputs):
        self.tape, self.jacobians = Tape(builder, contiguous(outputs, np.int32)), {}
        self.series, self.parameter_count = Series(self.tape), len(builder.parameters)

    @property
    def shape(self):
        """The numbers of outputs and of variables."""
        return self.tape.m, self.tape.n

    @property
    def size(self):
        """The nodes and edges that an evaluation passes."""
        return self.tape.size + self.tape.first[self.tape.size]

    @property
    def degrees(self):
        """For each output, 0 if it is constant, 1 if linear, 2 if quadratic, and otherwise 3."""
        cdef int i
        degrees = np.empty(self.tape.m, np.int32)
        cdef int* out = ints(degrees, self.tape.m)
        for i in range(self.tape.m):
            out[i] = self.tape.degree[self.tape.output[i]]
        return degrees

    @property
    def has_kinks(self):
        """Whether a branch, a step or an absolute value depends on the variables."""
        return self.tape.has_kinks

    @property
    def is_rounded(self):
        """For each output, whether it is made of a variable's rounded value, which hides its slope."""
        cdef Tape tape = self.tape
        cdef int i, e
        flags = zeros(tape.size, np.int32)
        cdef int* flag = ints(flags, tape.size)
        for i in range(tape.n, tape.size):
            for e in range(tape.first[i] + (tape.op[i] == SELECT), tape.first[i + 1] if tape.degree[i] else 0):
                flag[i] |= flag[tape.child[e]] or FLOOR <= tape.op[i] <= RINT and tape.op[tape.child[e]] != FROZEN
        return flags[int_view(tape, tape.output, tape.m)] != 0

    @property
    def has_taylor_terms(self):
        return not self.tape.has_callbacks

    @property
    def has_hessian(self):
        """For each output, whether `hessian` includes it. One that is large and dense is left out."""
        cdef int i
        cdef Hessian second = self.analysed_hessian()
        flags = np.empty(self.tape.m, np.int32)
        cdef int* out = ints(flags, self.tape.m)
        for i in range(self.tape.m):
            out[i] = second.is_exact[self.tape.output[i]]
        return flags.astype(bool)

    def set_parameters(self, values):
        cdef int k
        values = contiguous(values, float)
        cdef const double* given = doubles(values, self.parameter_count)
        for k in range(self.parameter_count):
            if self.tape.parameter[k]:
                self.tape.value[self.tape.parameter[k] - 1] = given[k]
        self.stage = NOTHING
        if self.gradients is not None:
            self.gradients.knows_linear = False

    cdef Gradients analysed_gradients(self):
        if self.gradients is None:
            self.gradients = Gradients(self.tape)
        return self.gradients

    cdef Hessian analysed_hessian(self):
        if self.second is None:
            self.second = Hessian(self.analysed_gradients())
        return self.second

    cdef int move_to(self, x, Stage wanted) except -1:
        cdef Tape tape = self.tape
        x = contiguous(x, float)
        cdef const double* point = doubles(x, tape.n)
        if memcmp(point, tape.value, tape.n * sizeof(double)):
            memcpy(tape.value, point, tape.n * sizeof(double))
            self.stage = NOTHING
        if self.stage >= wanted:
            return 0
        if wanted == GRADIENTS:
            self.analysed_gradients()
        cdef void* thread = tape.release()
        if self.stage == NOTHING:
            tape.evaluate()
        if wanted == GRADIENTS:
            tape.differentiate()
            self.gradients.update()
        reacquire(thread)
        self.stage, self.series.known = wanted, 0
        return 0

    cdef object outputs(self, const double* value):
        cdef int i
        cdef double* out
        found = new_array(self.tape.m, &out)
        for i in range(self.tape.m):
            out[i] = value[self.tape.output[i]]
        return found

    def values(self, x):
        self.move_to(x, VALUES)
        return self.outputs(self.tape.value)

    def jacobian(self, x, int start=0, stop=None):
        """Of the outputs from `start` to `stop`."""
        key = start, self.tape.m if stop is None else stop
        self.move_to(x, GRADIENTS)
        if key not in self.jacobians:
            if not 0 <= start <= key[1] <= self.tape.m:
                raise ValueError(f"the graph has no outputs {start} to {stop}")
            self.jacobians[key] = Jacobian(self.gradients, *key)
        return (<Jacobian>self.jacobians[key]).matrix()

    def hessian(self, x, weights):
        """Both triangles, for the weighted sum of the outputs."""
        self.move_to(x, GRADIENTS)
        weights = contiguous(weights, float)
        return self.analysed_hessian().matrix(doubles(weights, self.tape.m))

    def epigraph(self, x, low, high):
        """For an objective and rows within limits: a graph with variables in place of convex kinks.

        It has further rows, which must not be negative. With it come the new variables' values at x.
        None is returned if there is no such kink.
        """
        if not self.tape.has_kinks or self.tape.has_callbacks:
            return None
        self.move_to(x, VALUES)
        low, high = contiguous(low, float), contiguous(high, float)
        found = epigraph_of(self.tape, doubles(low, self.tape.m - 1), doubles(high, self.tape.m - 1))
        return found and (Graph(found[0], found[1]), contiguous(found[2]))

    def taylor(self, xs, weights):
        """The coefficients of t^q, where q = len(xs), in the gradient of the weighted sum and in the outputs.

        The variables follow sum t^i xs[i], and the weights sum t^i weights[i].
        """
        cdef int k, order = len(xs)
        cdef Series series = self.series
        if self.tape.has_callbacks:
            raise ValueError("an external function has no Taylor coefficients")
        self.move_to(xs[0], GRADIENTS)
        series.reserve(order + 1)
        for k in range(order):
            x, weight = contiguous(xs[k], float), contiguous(weights[k], float)
            series.set_order(k, doubles(x, self.tape.n), doubles(weight, self.tape.m))
        series.set_order(order, NULL, NULL)
        cdef void* thread = self.tape.release()
        series.advance(order)
        reacquire(thread)
        return array_of(series.at[order].adjoint, self.tape.n), self.outputs(series.at[order].value)
