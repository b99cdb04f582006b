# The building interface. A node is a number, and each of the n variables that a builder begins with is its own.

cpdef enum Op:
    VARIABLE, CONSTANT, PARAMETER, LINEAR, EXTERNAL, SELECT, MUL, DIV
    # Functions of one argument. The second argument of the last two has no derivative.
    SQUARE, SQRT, CBRT, EXP, EXPM1, LOG, LOG1P, LOG10, LOG2, SIN, COS, TAN, ASIN, ACOS, ATAN
    SINH, COSH, TANH, ASINH, ACOSH, ATANH, ERF, ERFC, EXPIT, SOFTPLUS, LGAMMA, ABS, POWER, EXPONENTIAL
    # Steps, whose derivative is zero. AT_LEAST and AT_MOST also hold if the first argument is NaN.
    SIGN, FLOOR, CEIL, TRUNC, RINT, NOT, LT, LE, EQ, NE, AND, OR, AT_LEAST, AT_MOST
    # The identity, the maximum and atan2 with their derivatives taken as zero, for shifts that cancel.
    FROZEN, FROZEN_MAX, FROZEN_ATAN2
    # These are written in terms of those above.
    NEG, ADD, SUB, POW, ATAN2, HYPOT, MIN, MAX, FMOD, GT, GE

cdef struct Node:
    double offset  # of a linear node; a constant's value; the number of a parameter or a callback
    double value  # at the builder's point
    int first  # its edges end where those of the next node begin
    unsigned int hash
    int heir  # the first node whose newest argument this is, or 0
    unsigned char op
    unsigned char degree  # as a polynomial in the variables, with 3 for all beyond the quadratic
    unsigned char is_active  # whether its derivative can be nonzero
    unsigned char is_nonnegative


cdef double apply(int op, double a, double b) noexcept nogil


cdef class Builder:
    cdef readonly int n, size
    cdef Py_ssize_t node_capacity, edge_capacity, limit
    cdef Node* nodes
    cdef int* child
    cdef double* coefficient
    cdef int* table  # of the nodes that are no heirs: open addressing, with -1 for a free place
    cdef size_t mask, table_size
    cdef bint has_point
    cdef list callbacks, parameters

    cpdef int variable(self) except -1
    cpdef int constant(self, double value) except -1
    cpdef int parameter(self, double value) except -1
    cpdef int unary(self, int op, int a) except -1
    cpdef int binary(self, int op, int a, int b) except -1
    cpdef int select(self, int test, int then, int otherwise) except -1
    cpdef int affine(self, double coefficient, int a, double offset) except -1
    cpdef int linear(self, nodes, coefficients=*, double offset=*) except -1
    cdef int combine(self, int count, const int* nodes, const double* coefficients, double offset) except -1
    cpdef int external(self, callback, nodes) except -1
    cpdef bint is_constant(self, int node) except -1
    cpdef double value(self, int node) except? -1

    cdef int check(self, int node) except -1
    cdef int reserve(self, Py_ssize_t edges) except -1
    cdef int rehash(self) except -1
    cdef int operation(self, int op, int count, int a, int b, int c) except -1
    cdef int intern(self, int op, int count, double offset) except -1
    cdef void describe(self, Node* node, int count) noexcept
    cdef int power(self, int a, int b) except -1
    cdef int angle(self, int y, int x) except -1
