"""Values that write what is done to them into a graph.

An entry of a traced array is a code: a double that is either a constant or a NaN whose payload
names a node. NumPy can therefore slice, stack and transpose traced arrays as it does any others.
"""

cimport cython
from cpython.object cimport PyObject_TypeCheck, PyTypeObject
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from extrapipm.graph.expressions cimport Builder, Op, apply
from extrapipm.linalg.memory cimport Arena, doubles, ints

import numpy as np

cdef object ndarray = np.ndarray, empty = np.empty, asarray = np.asarray, contiguous = np.ascontiguousarray
cdef object FLOAT = np.dtype(float), float64 = np.float64
cdef int MOST_DIMENSIONS = 64
cdef uint64_t TAG = 0x7FFA5C3D  # the upper half of a node's code


class Untraceable(TypeError):
    """The function needs a plain number where it has a traced one."""


cdef inline int node_in(double code) noexcept:
    """-1 for a constant."""
    cdef uint64_t word
    memcpy(&word, &code, sizeof(word))
    return <int>(word & 0x7FFFFFFF) if word >> 32 == TAG else -1


cdef inline double code_of(int node) noexcept:
    cdef double code
    cdef uint64_t word = TAG << 32 | <uint64_t>node
    memcpy(&code, &word, sizeof(code))
    return code


cdef inline bint is_logical(int op) noexcept:
    return Op.NOT <= op <= Op.OR or op == Op.GT or op == Op.GE


cdef int check_depth(int depth) except -1:
    if depth > MOST_DIMENSIONS:
        raise Untraceable("lists are nested more deeply than any array")
    return 0


cpdef bint is_constant(codes) except -1:
    cdef Py_ssize_t i, size
    if isinstance(codes, float):
        return node_in(codes) < 0
    codes, size = contiguous(codes), codes.size
    cdef const double* code = doubles(codes, size)
    for i in range(size):
        if node_in(code[i]) >= 0:
            return False
    return True


cpdef object unwrapped(value):
    """What the stand-in for a buffer means in this thread. Any other value is itself."""
    if type(value) is not ndarray and PyObject_TypeCheck(value, <PyTypeObject*>ndarray):
        return getattr(value, "traced_copy", value)
    return value


cpdef int find_traced(value, int depth=0) except -1:
    """0 if nothing in it is traced, 2 if a traced part varies in an open recording, and otherwise 1."""
    cdef int found = 0
    value = unwrapped(value)
    if isinstance(value, Traced):
        return 1 + ((<Traced>value).recording.is_open and not is_constant((<Traced>value).codes))
    if type(value) is ndarray and value.dtype.kind == "O":
        value = value.ravel().tolist()
    if isinstance(value, (list, tuple)):
        check_depth(depth)
        for part in value:
            if not isinstance(part, float):
                found = max(found, find_traced(part, depth + 1))
                if found == 2:
                    break
    return found


cpdef object labelled_like(result, first, second):
    """Mark the result of an operation on arrays, if either operand is of pandas or stands for that."""
    if isinstance(result, Traced) and not isinstance((<Traced>result).codes, float):
        for operand in (first, second):
            if isinstance(operand, Traced):
                (<Traced>result).is_labelled |= (<Traced>operand).is_labelled
            elif type(operand) is not ndarray and not isinstance(operand, (float, int)):
                (<Traced>result).is_labelled |= hasattr(operand, "iloc")
    return result


cdef class Traced:
    """The arithmetic that traced numbers and arrays share. `codes` is a float or an array of them."""

    cdef readonly Recording recording
    cdef public object codes
    cdef readonly bint is_bool
    cdef public bint is_labelled  # whether it stands for a Series or a DataFrame

    def __init__(self, *args):
        raise Untraceable("the type of a traced value is called")

    def __dealloc__(self):
        if self.recording is not None:
            self.recording.alive -= 1

    def __add__(self, other): return self.recording.binary(Op.ADD, self, other)
    def __radd__(self, other): return self.recording.binary(Op.ADD, other, self)
    def __sub__(self, other): return self.recording.binary(Op.SUB, self, other)
    def __rsub__(self, other): return self.recording.binary(Op.SUB, other, self)
    def __mul__(self, other): return self.recording.binary(Op.MUL, self, other)
    def __rmul__(self, other): return self.recording.binary(Op.MUL, other, self)
    def __truediv__(self, other): return self.recording.binary(Op.DIV, self, other)
    def __rtruediv__(self, other): return self.recording.binary(Op.DIV, other, self)
    def __pow__(self, other, modulus): return self.recording.binary(Op.POW, self, other)
    def __rpow__(self, other, modulus): return self.recording.binary(Op.POW, other, self)
    def __neg__(self): return self.recording.unary(Op.NEG, self)
    def __abs__(self): return self.recording.unary(Op.ABS, self)

    def __richcmp__(self, other, int comparison):
        if other is None or isinstance(other, str):
            return NotImplemented
        return self.recording.binary((Op.LT, Op.LE, Op.EQ, Op.NE, Op.GT, Op.GE)[comparison], self, other)


@cython.final
@cython.no_gc_clear
cdef class Recording:
    """One run of the user's functions at a point. Once it is closed, its values act as plain ones."""

    cdef readonly Builder builder
    cdef readonly dict guards  # the value that a node must have for the recording to hold
    cdef readonly Py_ssize_t alive  # the traced values that still exist
    cdef public bint is_open
    cdef type number_class, array_class

    def __cinit__(self, point, Py_ssize_t limit, type number_class not None, type array_class not None):
        if not (issubclass(number_class, Traced) and issubclass(array_class, Traced)):
            raise TypeError("the classes must derive from Traced")
        self.builder, self.guards, self.is_open = Builder(len(point), point, limit), {}, True
        self.number_class, self.array_class = number_class, array_class

    def variables(self):
        cdef int j
        codes = empty(self.builder.n)
        cdef double* out = doubles(codes, self.builder.n)
        for j in range(self.builder.n):
            out[j] = code_of(j)
        return codes

    cpdef object encode(self, value, int depth=0):
        """The codes of a number, of an array or of nested lists."""
        value = unwrapped(value)
        if isinstance(value, Traced):
            if (<Traced>value).recording is self and self.is_open:
                return (<Traced>value).codes
            return (<Traced>value).recording.decode((<Traced>value).codes)
        if isinstance(value, (float, int)):
            return value if type(value) is float else float(value)
        if isinstance(value, (list, tuple)):
            check_depth(depth)
            return asarray([self.encode(part, depth + 1) for part in value], FLOAT)
        array = value if type(value) is ndarray else asarray(value)
        if array.dtype is not FLOAT:
            if array.dtype.kind == "O" and (array.ndim or array[()] is not value):
                array = asarray(self.encode(array.tolist(), depth + 1))
            elif array.dtype.kind in "biuf":
                array = array.astype(FLOAT)
            else:
                kind = "complex number" if array.dtype.kind == "c" else type(value).__name__
                raise Untraceable(f"a traced value meets a {kind}")
        return array if array.ndim else array.item()

    cpdef object decode(self, codes):
        """The values at the recording's point."""
        cdef Py_ssize_t i, size
        if isinstance(codes, float):
            return codes if node_in(codes) < 0 else self.builder.value(node_in(codes))
        values, size = codes.copy(), codes.size
        cdef double* value = doubles(values, size)
        for i in range(size):
            if node_in(value[i]) >= 0:
                value[i] = self.builder.value(node_in(value[i]))
        return values

    cpdef Traced traced(self, codes, bint is_bool=False):
        cdef type kind = self.number_class if isinstance(codes, float) else self.array_class
        cdef Traced value = Traced.__new__(kind)
        value.recording, value.codes, value.is_bool = self, codes, is_bool
        self.alive += 1
        return value

    cpdef object wrap(self, codes, bint is_bool=False):
        """A constant is plain, unless it is an array of floats, which may yet be written into."""
        if not isinstance(codes, float) and not codes.ndim:
            codes = codes.item()
        if not self.is_open or (is_bool or isinstance(codes, float)) and is_constant(codes):
            plain = float64(codes) if isinstance(codes, float) else codes
            return plain != 0 if is_bool else plain
        return self.traced(codes, is_bool)

    def nodes(self, codes):
        """The node of each entry, in a flat array."""
        codes = contiguous(codes)
        cdef Py_ssize_t i, size = codes.size
        found = empty(size, np.int32)
        cdef const double* code = doubles(codes, size)
        cdef int* out = ints(found, size)
        for i in range(size):
            out[i] = self.node(code[i])
        return found

    def pin(self, codes):
        """The values, with a guard on each that it stays the same."""
        flat = contiguous(codes)
        cdef Py_ssize_t i, size = flat.size
        cdef const double* code = doubles(flat, size)
        for i in range(size if self.is_open else 0):
            if node_in(code[i]) >= 0:
                self.guards[node_in(code[i])] = self.builder.value(node_in(code[i]))
        return self.decode(codes)

    cdef inline int node(self, double code) except -1:
        return node_in(code) if node_in(code) >= 0 else self.builder.constant(code)

    cdef inline double code(self, int node) noexcept:
        return self.builder.nodes[node].value if self.builder.nodes[node].op == Op.CONSTANT else code_of(node)

    cdef double operate(self, int op, double a, double b) except? -1:
        cdef int i = node_in(a), j = node_in(b)
        if i < 0 and j < 0:
            return apply(op, a, b)
        if i < 0 or j < 0:  # the usual cases need no node for the constant
            if op == Op.ADD or op == Op.MUL:
                a = a if i < 0 else b
                return self.code(self.builder.affine(a if op == Op.MUL else 1, max(i, j), 0 if op == Op.MUL else a))
            if op == Op.SUB:
                return self.code(self.builder.affine(-1, j, a) if i < 0 else self.builder.affine(1, i, -b))
            if op == Op.POW and b == 2:
                return self.code(self.builder.unary(Op.SQUARE, i))
        return self.code(self.builder.binary(op, self.node(a), self.node(b)))

    cpdef object unary(self, int op, value):
        cdef Py_ssize_t i, size
        codes = self.encode(value)
        if isinstance(codes, float):
            return self.wrap(self.transform(op, codes), is_logical(op))
        codes, size = codes.copy(), codes.size
        cdef double* code = doubles(codes, size)
        for i in range(size):
            code[i] = self.transform(op, code[i])
        return labelled_like(self.wrap(codes, is_logical(op)), value, value)

    cdef inline double transform(self, int op, double a) except? -1:
        return apply(op, a, 0) if node_in(a) < 0 else self.code(self.builder.unary(op, node_in(a)))

    cpdef object binary(self, int op, first, second):
        cdef Py_ssize_t i
        cdef double p = 0, q = 0
        if not self.is_open:  # a value left over from this recording may meet one of the next
            for other in (first, second):
                if isinstance(other, Traced) and (<Traced>other).recording.is_open:
                    return (<Traced>other).recording.binary(op, first, second)
        a, b = self.encode(first), self.encode(second)
        cdef bint a_is_array = not isinstance(a, float), b_is_array = not isinstance(b, float)
        if not (a_is_array or b_is_array):
            return self.wrap(self.operate(op, a, b), is_logical(op))
        if a_is_array and b_is_array and a.shape != b.shape:
            shape = np.broadcast(a, b).shape
            a, b = spread(a, shape), spread(b, shape)
        codes = empty((a if a_is_array else b).shape)
        cdef Py_ssize_t size = codes.size
        cdef double* out = doubles(codes, size)
        cdef const double* left = &p
        cdef const double* right = &q
        if a_is_array:
            left = doubles(a := contiguous(a), size)
        else:
            p = a
        if b_is_array:
            right = doubles(b := contiguous(b), size)
        else:
            q = b
        for i in range(size):
            out[i] = self.operate(op, left[i * a_is_array], right[i * b_is_array])
        return labelled_like(self.wrap(codes, is_logical(op)), first, second)

    def select(self, test, then, otherwise):
        cdef Py_ssize_t i
        parts = [self.encode(test), self.encode(then), self.encode(otherwise)]
        shape = np.broadcast(*parts).shape
        codes, first, second = [spread(part, shape) for part in parts]
        cdef Py_ssize_t size = codes.size
        cdef double* out = doubles(codes, size)
        cdef const double* a = doubles(first, size)
        cdef const double* b = doubles(second, size)
        for i in range(size):
            if node_in(out[i]) < 0:
                out[i] = a[i] if out[i] != 0 else b[i]
            else:
                out[i] = self.code(self.builder.select(node_in(out[i]), self.node(a[i]), self.node(b[i])))
        return self.wrap(codes)

    def accumulate(self, int op, codes):
        """Along the last axis."""
        cdef Py_ssize_t i, size = codes.size, length = codes.shape[codes.ndim - 1]
        codes = codes.copy()
        cdef double* code = doubles(codes, size)
        for i in range(size):
            if i % length:
                code[i] = self.operate(op, code[i - 1], code[i])
        return codes

    cdef double dot(self, Py_ssize_t count, const double* a, const double* b, int* nodes, double* factors) except? -1:
        cdef Py_ssize_t k
        cdef int i, j, kept = 0
        cdef double offset = 0
        for k in range(count):
            i, j = node_in(a[k]), node_in(b[k])
            if i < 0 and j < 0:
                offset += a[k] * b[k]
                continue
            factors[kept] = a[k] if i < 0 else b[k] if j < 0 else 1
            nodes[kept] = max(i, j) if i < 0 or j < 0 else self.builder.binary(Op.MUL, i, j)
            kept += 1
        return self.code(self.builder.combine(kept, nodes, factors, offset)) if kept else offset

    def inner_products(self, first, second):
        """Of each row of `first[k]` with each row of `second[k]`."""
        cdef Py_ssize_t k, i, j, batches, m, n = second.shape[1], length
        batches, m, length = first.shape
        first, second, codes = contiguous(first), contiguous(second), empty((batches, m, n))
        cdef const double* a = doubles(first, batches * m * length)
        cdef const double* b = doubles(second, batches * n * length)
        cdef double* out = doubles(codes, batches * m * n)
        cdef Arena scratch = Arena()
        cdef int* nodes = scratch.ints(length)
        cdef double* factors = scratch.doubles(length)
        for k in range(batches):
            for i in range(k * m, k * m + m):
                for j in range(n):
                    out[i * n + j] = self.dot(length, a + i * length, b + (k * n + j) * length, nodes, factors)
        return codes

    def segment_products(self, limits, first, second):
        """The inner product of two vectors between each limit and the next."""
        cdef Py_ssize_t i, count = len(limits) - 1, size = len(first)
        limits, first, second = contiguous(limits, np.int32), contiguous(first, FLOAT), contiguous(second)
        codes = empty(count)
        cdef const int* start = ints(limits, count + 1)
        cdef const double* a = doubles(first, size)
        cdef const double* b = doubles(second, size)
        cdef double* out = doubles(codes, count)
        cdef Arena scratch = Arena()
        cdef int* nodes = scratch.ints(size)
        cdef double* factors = scratch.doubles(size)
        for i in range(count):
            if not 0 <= start[i] <= start[i + 1] <= size:
                raise ValueError("the limits of the segments must increase")
            out[i] = self.dot(start[i + 1] - start[i], a + start[i], b + start[i], nodes, factors)
        return codes


cdef object spread(codes, shape):
    """A broadcast copy."""
    full = empty(shape)
    full[...] = codes
    return full
