# The elementary functions: their values, their slopes, and their Taylor coefficients.

from libc.math cimport (
    M_LN2, M_LN10, M_2_SQRTPI, NAN, acos, acosh, asin, asinh, atan, atan2, atanh, cbrt, ceil, cos, cosh, erf,
    erfc, exp, expm1, fabs, floor, fmod, hypot, lgamma, log, log1p, log2, log10, pow, rint, sin, sinh, sqrt,
    tan, tanh, trunc)

cdef enum:
    BEYOND_QUADRATIC = 3  # the degree of everything else
    ASYMPTOTIC_FROM = 16  # where the series of the zeta function is accurate
    MOST_SHIFTS = 100_000  # of its argument, to get there


cdef inline bint is_function(int op) noexcept nogil:
    return SQUARE <= op <= EXPONENTIAL


cdef inline bint takes_one(int op) noexcept nogil:
    return SQUARE <= op <= ABS or SIGN <= op <= NOT or op == FROZEN or op == NEG


cdef inline double raised(double a, double b) noexcept nogil:
    if b == 3:
        return a * a * a
    if b == 4:
        return (a * a) * (a * a)
    return 1 / a if b == -1 else pow(a, b)


cdef double apply(int op, double a, double b) noexcept nogil:
    if op == MUL: return a * b
    elif op == DIV: return a / b
    elif op == SQUARE: return a * a
    elif op == SQRT: return sqrt(a)
    elif op == CBRT: return cbrt(a)
    elif op == EXP: return exp(a)
    elif op == EXPM1: return expm1(a)
    elif op == LOG: return log(a)
    elif op == LOG1P: return log1p(a)
    elif op == LOG10: return log10(a)
    elif op == LOG2: return log2(a)
    elif op == SIN: return sin(a)
    elif op == COS: return cos(a)
    elif op == TAN: return tan(a)
    elif op == ASIN: return asin(a)
    elif op == ACOS: return acos(a)
    elif op == ATAN: return atan(a)
    elif op == SINH: return sinh(a)
    elif op == COSH: return cosh(a)
    elif op == TANH: return tanh(a)
    elif op == ASINH: return asinh(a)
    elif op == ACOSH: return acosh(a)
    elif op == ATANH: return atanh(a)
    elif op == ERF: return erf(a)
    elif op == ERFC: return erfc(a)
    elif op == EXPIT: return 1 / (1 + exp(-a))
    elif op == SOFTPLUS: return (a if a > 0 else 0) + log1p(exp(-fabs(a)))
    elif op == LGAMMA: return lgamma(a)
    elif op == ABS: return fabs(a)
    elif op == POWER or op == POW: return raised(a, b)
    elif op == EXPONENTIAL: return pow(b, a)
    elif op == SIGN: return 1 if a > 0 else -1 if a < 0 else a
    elif op == FLOOR: return floor(a)
    elif op == CEIL: return ceil(a)
    elif op == TRUNC: return trunc(a)
    elif op == RINT: return rint(a)
    elif op == NOT: return a == 0
    elif op == LT: return a < b
    elif op == LE: return a <= b
    elif op == GT: return a > b
    elif op == GE: return a >= b
    elif op == EQ: return a == b
    elif op == NE: return a != b
    elif op == AND: return a != 0 and b != 0
    elif op == OR: return a != 0 or b != 0
    elif op == AT_LEAST: return a >= b or a != a
    elif op == AT_MOST: return a <= b or a != a
    elif op == FROZEN: return a
    elif op == MAX or op == FROZEN_MAX: return a if a >= b or a != a else b
    elif op == MIN: return a if a <= b or a != a else b
    elif op == ATAN2 or op == FROZEN_ATAN2: return atan2(a, b)
    elif op == NEG: return -a
    elif op == ADD: return a + b
    elif op == SUB: return a - b
    elif op == HYPOT: return hypot(a, b)
    elif op == FMOD: return fmod(a, b)
    return NAN


cdef double[6] BERNOULLI = [1 / 6.0, -1 / 30.0, 1 / 42.0, -1 / 30.0, 5 / 66.0, -691 / 2730.0]


cdef double zeta(int s, double a) noexcept nogil:
    """Hurwitz's function, by the Euler-Maclaurin formula. For s = 1, minus the digamma function."""
    cdef int j
    cdef double total = 0, term
    if not a > -MOST_SHIFTS:
        return NAN
    while a < ASYMPTOTIC_FROM + s:
        total, a = total + pow(a, -s), a + 1
    term = pow(a, -s)
    total += term / 2 + (-log(a) if s == 1 else term * a / (s - 1))
    term *= s / (2 * a)
    for j in range(1, 7):
        total += BERNOULLI[j - 1] * term
        term *= (s + 2 * j - 1.0) * (s + 2 * j) / ((2 * j + 1) * (2 * j + 2) * a * a)
    return total


cdef inline bint is_normal(double y) noexcept nogil:
    """Whether a power is so far from underflow that dividing it gives the lower powers."""
    return fabs(y) > 1e-290


cdef double slope(int op, double a, double b, double y) noexcept nogil:
    """The derivative in a of the function whose value is y."""
    if op == SQUARE: return 2 * a
    elif op == SQRT: return 0.5 / y
    elif op == CBRT: return 1 / (3 * y * y)
    elif op == EXP: return y
    elif op == EXPM1: return exp(a)
    elif op == LOG: return 1 / a
    elif op == LOG1P: return 1 / (1 + a)
    elif op == LOG10: return 1 / (M_LN10 * a)
    elif op == LOG2: return 1 / (M_LN2 * a)
    elif op == SIN: return cos(a)
    elif op == COS: return -sin(a)
    elif op == TAN: return 1 + y * y
    elif op == ASIN: return 1 / sqrt((1 - a) * (1 + a))
    elif op == ACOS: return -1 / sqrt((1 - a) * (1 + a))
    elif op == ATAN: return 1 / (1 + a * a)
    elif op == SINH: return cosh(a)
    elif op == COSH: return sinh(a)
    elif op == TANH: return (1 - y) * (1 + y)
    elif op == ASINH: return 1 / hypot(1, a)
    elif op == ACOSH: return 1 / sqrt((a - 1) * (a + 1))
    elif op == ATANH: return 1 / ((1 - a) * (1 + a))
    elif op == ERF: return M_2_SQRTPI * exp(-a * a)
    elif op == ERFC: return -M_2_SQRTPI * exp(-a * a)
    elif op == EXPIT: return y * (1 - y)
    elif op == SOFTPLUS: return -expm1(-y)
    elif op == LGAMMA: return -zeta(1, a)
    elif op == ABS: return -1 if a < 0 else 1
    elif op == POWER: return b * y / a if is_normal(y) and b != 0 else b * pow(a, b - 1) if b != 0 else 0
    elif op == EXPONENTIAL: return y * log(b) if y != 0 else 0
    return NAN


cdef void expand_power(double a, double p, double y, int order, double* c) noexcept nogil:
    cdef int k
    cdef double binomial = p
    for k in range(2, order + 1):
        binomial *= (p - k + 1) / k
        c[k] = 0 if binomial == 0 else c[k - 1] * (p - k + 1) / (k * a) if is_normal(y) else binomial * pow(a, p - k)


cdef void expand_arc(double a, double q0, double q2, double p, int order, double* c) noexcept nogil:
    """For a function whose derivative is a multiple of (q0 + q2 a^2)^p."""
    cdef int k
    for k in range(1, order):
        c[k + 1] = (p - k + 1) * 2 * q2 * a * k * c[k] + (2 * p - k + 2) * q2 * (k - 1) * c[k - 1]
        c[k + 1] /= k * (k + 1) * (q0 + q2 * a * a)


cdef void expand_riccati(double linear, double quadratic, int order, double* c) noexcept nogil:
    """For a function with y' = constant + linear y + quadratic y^2."""
    cdef int j, k
    cdef double square
    for k in range(1, order):
        square = 0
        for j in range(k + 1):
            square += c[j] * c[k - j]
        c[k + 1] = (linear * c[k] + quadratic * square) / (k + 1)


cdef void expand(int op, double a, double b, double y, double first, int order, double* c) noexcept nogil:
    """The function's Taylor coefficients c[0] to c[order] about a, from its value and its slope."""
    cdef int k
    c[0], c[1] = y, first
    if op == SQUARE or op == ABS:
        for k in range(2, order + 1):
            c[k] = k == 2 and op == SQUARE
    elif op == POWER or op == SQRT or op == CBRT:
        expand_power(a, b if op == POWER else 0.5 if op == SQRT else 1 / 3.0, y, order, c)
    elif op == EXP or op == EXPM1 or op == EXPONENTIAL:
        for k in range(2, order + 1):
            c[k] = c[k - 1] / k * (log(b) if op == EXPONENTIAL and y != 0 else 1)
    elif LOG <= op <= LOG2:
        for k in range(2, order + 1):
            c[k] = c[k - 1] * (1 - k) / (k * (1 + a if op == LOG1P else a))
    elif op == SIN or op == COS or op == SINH or op == COSH:
        for k in range(2, order + 1):
            c[k] = c[k - 2] / (k * (k - 1) * (-1 if op == SIN or op == COS else 1))
    elif op == TAN or op == TANH or op == EXPIT:
        expand_riccati(op == EXPIT, 1 if op == TAN else -1, order, c)
    elif op == SOFTPLUS:
        c[2] = first * (1 - first)
        expand_riccati(1, -1, order - 1, c + 1)
        for k in range(2, order + 1):
            c[k] /= k
    elif op == ASIN or op == ACOS or op == ATANH or op == ACOSH:
        expand_arc(a, 1, -1, -1 if op == ATANH else -0.5, order, c)
    elif op == ATAN or op == ASINH:
        expand_arc(a, 1, 1, -1 if op == ATAN else -0.5, order, c)
    elif op == ERF or op == ERFC:
        for k in range(1, order):
            c[k + 1] = -2 * (a * k * c[k] + (k - 1) * c[k - 1]) / (k * (k + 1))
    elif op == LGAMMA:
        for k in range(2, order + 1):
            c[k] = zeta(k, a) / (-k if k % 2 else k)
