"""The expressions of an .nl file, which are in prefix order, as nodes of a graph."""

from cpython.mem cimport PyMem_Free, PyMem_Realloc
from libc.math cimport isnan

from extrapipm.command.nl.scanner cimport Scanner
from extrapipm.graph.expressions cimport Builder
from extrapipm.linalg.memory cimport Arena

from extrapipm.command.nl import operators

cdef enum:
    CODES = 128
    DEEPEST = 1_000_000
    UNDEFINED = -1

cdef struct Pending:  # an operator that waits for its operands
    int code
    int first  # where they begin on the stack
    int count

cdef int SUM = operators.SUM, PIECEWISE_LINEAR = operators.PIECEWISE_LINEAR, LISTED = operators.LISTED
cdef int[CODES] ARITY  # 0 for a code that is no operator
cdef int[CODES] DIRECT  # the graph's own operation, or 0

for arity, table in ((1, operators.UNARY), (2, operators.BINARY)):
    for code, op in table.items():
        ARITY[code], DIRECT[code] = arity, op
for code, (arity, _) in operators.COMPOSED.items():
    ARITY[code] = arity
ARITY[SUM] = LISTED


cdef void* resized(void* block, Py_ssize_t items, size_t width) except NULL:
    block = PyMem_Realloc(block, items * width)
    if block == NULL:
        raise MemoryError()
    return block


cdef class Trees:
    cdef Scanner scanner
    cdef Builder builder
    cdef Arena arena
    cdef int size
    cdef int* nodes  # of the variables, and then of the defined ones
    cdef Py_ssize_t capacity  # of these three
    cdef Pending* pending
    cdef int* operands
    cdef double* coefficients

    def __cinit__(self, Scanner scanner not None, Builder builder not None, variables, int defined):
        self.scanner, self.builder, self.arena = scanner, builder, Arena()
        self.size = len(variables) + defined
        self.nodes = self.arena.ints(self.size)
        for j, node in enumerate([*variables, *[UNDEFINED] * defined]):
            self.nodes[j] = node

    def __dealloc__(self):
        PyMem_Free(self.pending)
        PyMem_Free(self.operands)
        PyMem_Free(self.coefficients)

    def read_definition(self):
        """A defined variable: its number, a linear part and an expression."""
        cdef int j = self.scanner.index(self.size, "defined variable")
        if self.nodes[j] != UNDEFINED:
            raise self.scanner.error(f"v{j} is already a variable")
        cdef int count = self.scanner.count()
        self.scanner.integer()  # where it is used
        self.scanner.end_line()
        cdef int[2] parts
        parts[0] = self.read_linear(count)
        parts[1] = self.read_tree()
        self.nodes[j] = self.builder.combine(2, parts, NULL, 0)

    cpdef int read_linear(self, int count) except -1:
        cdef int k
        self.reserve(count)
        for k in range(count):
            self.operands[k] = self.read_variable()
            self.coefficients[k] = self.scanner.finite()
            self.scanner.end_line()
        return self.builder.combine(count, self.operands, self.coefficients, 0)

    cpdef int read_tree(self) except -1:
        cdef int key, depth = 0, height = 0
        cdef Pending* top
        while True:
            self.reserve(max(depth, height) + 1)
            key = self.scanner.key()
            if key == c'o':
                if depth == DEEPEST:
                    raise self.scanner.error(f"the expression nests deeper than the limit of {DEEPEST} levels")
                self.pending[depth] = self.read_operator(height)
                depth += 1
            else:
                self.operands[height] = self.read_leaf(key)
                height += 1
            self.scanner.end_line()
            while depth and height - self.pending[depth - 1].first == self.pending[depth - 1].count:
                depth -= 1
                top = self.pending + depth
                self.operands[top.first] = self.apply(top.code, self.operands + top.first, top.count)
                height = top.first + 1
            if not depth:
                return self.operands[0]

    cdef Pending read_operator(self, int height) except *:
        cdef int code = self.scanner.operator()
        cdef int count = ARITY[code] if 0 <= code < CODES else 0
        if not count:
            name = operators.REFUSED.get(code)
            raise self.scanner.error(f"extrapipm lacks the operator {name}" if name else f"o{code} is no operator")
        if count == LISTED:
            self.scanner.end_line()
            count = self.scanner.count()
            if not count and code != SUM:
                raise self.scanner.error(f"o{code} needs an operand")
            if code == PIECEWISE_LINEAR:
                count = 2 * min(count, 2**29)  # from the number of slopes
        return Pending(code, height, count)

    cdef int read_leaf(self, int key) except -1:
        cdef double value
        if key == c'v':
            return self.read_variable()
        if key == c'n':
            value = self.scanner.real()
        elif key == c's' or key == c'l':
            value = self.scanner.integer(2 if key == c's' else 4)
        else:
            raise self.scanner.error(f"the expression goes on with o, v or n, not {chr(key)!r}")
        if isnan(value):
            raise self.scanner.error("a constant cannot be nan")
        return self.builder.constant(value)

    cdef int read_variable(self) except -1:
        cdef int j = self.scanner.index(self.size, "variable")
        if self.nodes[j] == UNDEFINED:
            raise self.scanner.error(f"v{j} is used before its definition")
        return self.nodes[j]

    cdef int apply(self, int code, const int* operands, int count) except -1:
        if code == SUM:
            return self.builder.combine(count, operands, NULL, 0)
        if not DIRECT[code]:
            return operators.COMPOSED[code][1](self.builder, *[operands[k] for k in range(count)])
        if count == 1:
            return self.builder.unary(DIRECT[code], operands[0])
        return self.builder.binary(DIRECT[code], operands[0], operands[1])

    cdef int reserve(self, Py_ssize_t size) except -1:
        if size > self.capacity:
            self.pending = <Pending*>resized(self.pending, 2 * size, sizeof(Pending))
            self.operands = <int*>resized(self.operands, 2 * size, sizeof(int))
            self.coefficients = <double*>resized(self.coefficients, 2 * size, sizeof(double))
            self.capacity = 2 * size
        return 0
