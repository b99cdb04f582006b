"""quadprog's arguments, checked and gathered into one Program.

Contiguous arrays of doubles, and compressed matrices of them, are read here. Every other form
goes through `qp_forms` or `reading`.
"""

cimport cython
from cpython.buffer cimport PyBUF_RECORDS_RO, PyBuffer_IsContiguous, PyBuffer_Release, PyObject_GetBuffer
from libc.limits cimport INT_MAX
from libc.math cimport INFINITY, NAN, fabs

from extrapipm.core.vectors cimport copy, largest
from extrapipm.inputs.conversion cimport (
    copy_of, count_nonzeros, from_compressed, from_entries, stack, symmetrized)
from extrapipm.linalg.matrix cimport borrowed_matrix, sparse_matrix
from extrapipm.linalg.memory cimport doubles

import numpy as np
from scipy.sparse import csc_array, csc_matrix, csr_array, csr_matrix, issparse

from extrapipm.inputs import qp_forms, reading
from extrapipm.inputs.bounds import ABSENT, read_bounds
from extrapipm.inputs.reading import wrong_shape

cdef type NDARRAY = np.ndarray
cdef object INDEX = np.dtype(np.int32)
cdef dict COMPRESSED = {csc_array: True, csc_matrix: True, csr_array: False, csr_matrix: False}  # by columns?
cdef double NO_LIMIT = ABSENT
cdef double ROUNDED_ASYMMETRY = 1e-6  # of the largest entry of H: single precision leaves less than this
cdef list NO_BLOCKS = []


cdef struct Plain:  # an array that can be read as it is
    int ndim  # zero if it cannot
    int rows, columns
    double* entries


cdef Plain as_plain(object value) noexcept:
    cdef Py_buffer view
    cdef Plain plain = Plain(0, 1, 1, NULL)
    if type(value) is not NDARRAY:
        return plain
    try:
        PyObject_GetBuffer(value, &view, PyBUF_RECORDS_RO)
    except (BufferError, ValueError):  # such as an array of dates
        return plain
    if (view.format[0] == b"d" and view.format[1] == 0 and 1 <= view.ndim <= 2
            and view.len < 8.0 * INT_MAX and PyBuffer_IsContiguous(&view, b"C")):
        plain = Plain(view.ndim, view.shape[0] if view.ndim == 2 else 1, view.shape[view.ndim - 1], <double*>view.buf)
    PyBuffer_Release(&view)
    return plain


cdef bint is_index_array(object value) except -1:
    return type(value) is NDARRAY and value.dtype is INDEX and value.strides == (4,)


@cython.final
@cython.no_gc
cdef class Inputs:
    """The program's rows are those of A, then of Aeq, then of each of `blocks`.

    Inputs that do not outlive the call may `borrow` the user's arrays.
    """

    def __init__(self, H, f, A, b, Aeq, beq, lb, ub, bounds, constraints, bint borrow=False):
        self.borrow = borrow
        self.read(H, f, A, b, Aeq, beq, lb, ub, bounds, constraints, None)

    cdef int note_labels(self, str name, object value) except -1:
        if type(value) is not NDARRAY and hasattr(value, "axes"):
            self.labelled = qp_forms.with_labels(self.labelled or {}, name, value)
        return 0

    cdef Matrix read_vector(self, str name, object value, double missing):
        if value is None or type(value) is Matrix:
            return value
        cdef Plain plain = as_plain(value)
        if plain.ndim != 1:
            self.note_labels(name, value)
            if (value := reading.read_vector(name, value, missing)) is None:
                return None
            plain = Plain(1, 1, len(value), doubles(value, len(value)))
        if not plain.columns:
            return None
        if self.borrow:
            return borrowed_matrix(1, plain.columns, plain.entries, value)
        return copy_of(1, plain.columns, plain.entries)

    cdef Matrix read_matrix(self, str name, object value, int columns):
        if value is None or type(value) is Matrix:
            return value
        if (by_columns := COMPRESSED.get(type(value))) is not None and len(shape := value.shape) == 2:
            if not (shape[0] and shape[1]):
                return None
            data, indices, indptr = value.data, value.indices, value.indptr
            if as_plain(data).ndim == 1 and is_index_array(indices) and is_index_array(indptr):
                return from_compressed(name, shape[0], shape[1], data, indices, indptr, by_columns, True)
        cdef Plain plain = as_plain(value)
        if plain.ndim != 2:
            self.note_labels(name, value)
            return qp_forms.read_matrix(name, value, columns, self.borrow)
        if not (plain.rows and plain.columns):
            return None
        return from_entries(name, plain.rows, plain.columns, plain.entries, value, self.borrow)

    cdef int read(self, H, f, A, b, Aeq, beq, lb, ub, bounds, constraints, Inputs earlier) except -1:
        self.sparse_H = earlier.sparse_H if type(H) is Matrix and earlier is not None else is_sparse(H)
        self.sparse_A = earlier.sparse_A if type(A) is Matrix and earlier is not None else is_sparse(A)
        self.sparse_Aeq = earlier.sparse_Aeq if type(Aeq) is Matrix and earlier is not None else is_sparse(Aeq)
        self.f, self.H = self.read_vector("f", f, NAN), self.read_matrix("H", H, 0)
        if self.H is not None and self.H is not H:
            self.H = symmetric_part(self.H, H)
        cdef int n = self.f.columns if self.f is not None else self.H.rows if self.H is not None else 0
        self.A, self.Aeq = self.read_matrix("A", A, n), self.read_matrix("Aeq", Aeq, n)
        self.b, self.beq = self.read_vector("b", b, INFINITY), self.read_vector("beq", beq, NAN)
        self.lb, self.ub = self.read_vector("lb", lb, -INFINITY), self.read_vector("ub", ub, INFINITY)
        is_absent = constraints is NO_BLOCKS or type(constraints) is tuple and not constraints
        self.blocks = NO_BLOCKS if is_absent else qp_forms.read_blocks(constraints)
        if not n:
            n = qp_forms.count_variables(self.A, self.Aeq, self.blocks, self.lb, self.ub)
        if self.H is not None and self.H.rows != n:
            raise ValueError(f"f has shape ({n},), but H is {self.H.rows} by {self.H.rows}: "
                             f"({self.H.rows},) is expected")
        if bounds is not None:
            if self.lb is not None or self.ub is not None:
                raise ValueError("give either bounds, or lb and ub")
            self.note_labels("bounds", bounds)
            lb, ub = read_bounds(bounds, n)
            self.lb, self.ub = self.read_vector("lb", lb, NAN), self.read_vector("ub", ub, NAN)
        check_bound("lb", self.lb, n)
        check_bound("ub", self.ub, n)
        self.inequalities = count_rows("A", self.A, "b", length(self.b), n)
        self.equalities = count_rows("Aeq", self.Aeq, "beq", length(self.beq), n)
        for block in self.blocks:
            count_rows(f"{block.name}.A", block.matrix, f"{block.name}.lb", len(block.low), n)
        return self.gather(n, earlier)

    cdef int gather(self, int n, Inputs earlier) except -1:
        """Make the program. Matrices that are the same objects as earlier ones need no new analysis."""
        cdef Matrix H = self.H, rows
        cdef bint is_same_size = earlier is not None and earlier.program.n == n
        if H is None:
            H = earlier.program.H if is_same_size and earlier.H is None else sparse_matrix(n, n, 0)
        if is_same_size and self.A is earlier.A and self.Aeq is earlier.Aeq and self.blocks is earlier.blocks:
            rows = earlier.program.A
        elif self.Aeq is None and self.A is not None and not self.blocks:
            rows = self.A
        else:
            matrices = [self.A, self.Aeq] + [block.matrix for block in self.blocks]
            rows = stack([M for M in matrices if M is not None and (<Matrix>M).rows], n)
        cdef Program program = Program.__new__(Program)
        program.allocate(H, rows)
        if self.f is not None:
            count_nonzeros("f", self.f.value, n)
            copy(n, self.f.value, program.cost)
        cdef int at = n + self.inequalities, size = self.equalities
        fill_limits("lb", self.lb, n, -INFINITY, program.low)
        fill_limits("ub", self.ub, n, INFINITY, program.high)
        fill_limits("b", None, self.inequalities, -INFINITY, program.low + n)
        fill_limits("b", self.b, self.inequalities, INFINITY, program.high + n)
        fill_limits("beq", self.beq, size, 0, program.low + at)
        copy(size, program.low + at, program.high + at)
        for block in self.blocks:
            at, size = at + size, len(block.low)
            copy(size, doubles(block.low, size), program.low + at)
            copy(size, doubles(block.high, size), program.high + at)
        self.program = program
        return 0

    cpdef Inputs replace(self, dict changes):
        """New inputs with some arguments changed. The matrices that stay are shared."""
        cdef Inputs new = Inputs.__new__(Inputs)
        cdef bint keeps_limits = "bounds" not in changes
        if self.labelled:
            new.labelled = {name: axes for name, axes in self.labelled.items() if name not in changes}
        new.read(changes.get("H", self.H if self.H is None or self.H.size else None), changes.get("f", self.f),
                 changes.get("A", self.A), changes.get("b", self.b),
                 changes.get("Aeq", self.Aeq), changes.get("beq", self.beq),
                 changes.get("lb", self.lb if keeps_limits else None),
                 changes.get("ub", self.ub if keeps_limits else None),
                 changes.get("bounds"), changes.get("constraints", self.blocks), self)
        return new

    def name_limit(self, int index, bint upper):
        """The user's name for one limit of the program."""
        cdef int row = index - self.program.n
        if row < 0:
            return f"{'ub' if upper else 'lb'}[{index}]"
        sizes = [("A", self.inequalities), ("Aeq", self.equalities)]
        for name, size in sizes + [(block.name, block.matrix.rows) for block in self.blocks]:
            if row < size:
                return f"row {row} of {name}"
            row -= size
        raise IndexError(index)


cdef inline int length(Matrix vector) noexcept:
    return 0 if vector is None else vector.columns


cdef bint is_sparse(object value) except -1:
    """An absent matrix has no entries to vary, so its gradient is sparse too."""
    if type(value) is Matrix:
        return not (<Matrix>value).dense
    return type(value) is not NDARRAY and (value is None or type(value) in COMPRESSED or issparse(value))


cdef Matrix symmetric_part(Matrix H, object given):
    if H.rows != H.columns:
        raise wrong_shape("H", given.shape if issparse(given) else np.shape(given), "a square matrix (n, n)")
    H, asymmetry = symmetrized(H)
    if asymmetry and asymmetry > ROUNDED_ASYMMETRY * largest(H.size, H.value):
        qp_forms.warn_of_asymmetry(given)
    return H


cdef int check_bound(str name, Matrix bound, int n) except -1:
    if length(bound) > 1 and length(bound) != n:
        raise wrong_shape(name, (length(bound),), f"({n},) or a scalar")
    return 0


cdef int count_rows(str name, Matrix matrix, str side_name, int side_length, int n) except -1:
    cdef int rows = 0 if matrix is None else matrix.rows
    if rows and matrix.columns != n:
        raise wrong_shape(name, (rows, matrix.columns), f"({rows}, {n}), one column a variable,")
    if side_length != rows:
        raise wrong_shape(side_name, (side_length,), f"({rows},), one entry for each row of {name},")
    return rows


cdef int fill_limits(str name, Matrix vector, int size, double absent, double* out) except -1:
    """A limit of 1e20 or more becomes `absent`, an infinity. That is zero for an equality's, which
    cannot be absent. A vector of one entry serves for all.
    """
    cdef int k, stride = length(vector) > 1
    cdef const double* given = &absent if vector is None else vector.value
    cdef double value, sign = (absent > 0) - (absent < 0)
    for k in range(size):
        value = given[k * stride]
        if sign * value >= NO_LIMIT:
            value = absent
        elif value != value:
            raise ValueError(f"{name} contains NaN")
        elif fabs(value) == INFINITY:
            raise ValueError(f"{name}[{k}] is {value}, which no point can meet")
        out[k] = value
    return 0
