"""Rules for the functions of NumPy, SciPy and `math` that act on each entry by itself."""

import math
from functools import partial, reduce
from typing import Any

import numpy as np
from scipy import special

from extrapipm.graph.expressions import Op
from extrapipm.tracing.values import RULES, as_traced, pinned, rule, state


def unary(op: int, x: Any) -> Any:
    return state.recording.unary(op, x)


def binary(op: int, a: Any, b: Any) -> Any:
    return state.recording.binary(op, a, b)


UNARY = {
    Op.NEG: (np.negative,),
    Op.ABS: (np.absolute, np.fabs, math.fabs),
    Op.SQUARE: (np.square,),
    Op.SQRT: (np.sqrt, math.sqrt),
    Op.CBRT: (np.cbrt, math.cbrt, special.cbrt),
    Op.EXP: (np.exp, math.exp),
    Op.EXPM1: (np.expm1, math.expm1, special.expm1),
    Op.LOG: (np.log,),
    Op.LOG1P: (np.log1p, math.log1p, special.log1p),
    Op.LOG10: (np.log10, math.log10),
    Op.LOG2: (np.log2, math.log2),
    Op.SIN: (np.sin, math.sin),
    Op.COS: (np.cos, math.cos),
    Op.TAN: (np.tan, math.tan),
    Op.ASIN: (np.arcsin, math.asin),
    Op.ACOS: (np.arccos, math.acos),
    Op.ATAN: (np.arctan, math.atan),
    Op.SINH: (np.sinh, math.sinh),
    Op.COSH: (np.cosh, math.cosh),
    Op.TANH: (np.tanh, math.tanh),
    Op.ASINH: (np.arcsinh, math.asinh),
    Op.ACOSH: (np.arccosh, math.acosh),
    Op.ATANH: (np.arctanh, math.atanh),
    Op.ERF: (special.erf, math.erf),
    Op.ERFC: (special.erfc, math.erfc),
    Op.EXPIT: (special.expit,),
    Op.LGAMMA: (special.gammaln, special.loggamma, math.lgamma),
    Op.SIGN: (np.sign,),
    Op.FLOOR: (np.floor,),
    Op.CEIL: (np.ceil,),
    Op.TRUNC: (np.trunc,),
    Op.RINT: (np.rint,),
    Op.NOT: (np.logical_not, np.invert),
}
BINARY: dict[Op, tuple[Any, ...]] = {
    Op.ADD: (np.add,),
    Op.SUB: (np.subtract,),
    Op.MUL: (np.multiply,),
    Op.DIV: (np.divide,),
    Op.POW: (np.power, np.float_power, math.pow),
    Op.ATAN2: (np.arctan2, math.atan2),
    Op.HYPOT: (np.hypot,),
    Op.MAX: (np.maximum, np.fmax),
    Op.MIN: (np.minimum, np.fmin),
    Op.FMOD: (np.fmod, math.fmod),
    Op.LT: (np.less,),
    Op.LE: (np.less_equal,),
    Op.GT: (np.greater,),
    Op.GE: (np.greater_equal,),
    Op.EQ: (np.equal,),
    Op.NE: (np.not_equal,),
    Op.AND: (np.logical_and, np.bitwise_and),
    Op.OR: (np.logical_or, np.bitwise_or),
}
RULES.update({f: partial(unary, op) for op, functions in UNARY.items() for f in functions})
RULES.update({f: partial(binary, op) for op, functions in BINARY.items() for f in functions})


def softplus(x: Any) -> Any:
    return unary(Op.SOFTPLUS, x)


def x_times(x: Any, logarithm: Any) -> Any:
    """Zero where x is, whatever the logarithm."""
    return np.where(x == 0, 0.0, x * logarithm)


def gamma(x: Any) -> Any:
    return np.where((x < 0) & (np.floor(x) % 2 == 1), -1.0, 1.0) * np.exp(special.gammaln(x))


def log_beta(a: Any, b: Any) -> Any:
    return special.gammaln(a) + special.gammaln(b) - special.gammaln(a + b)


def divided_or_one(numerator: Any, x: Any, series: Any) -> Any:
    """A quotient that tends to 1, from its series where it would lose its derivatives."""
    return np.where(abs(x) < 1e-3, series, numerator / x)


def sinc(x: Any) -> Any:
    y = np.pi * x
    return divided_or_one(np.sin(y), y, 1 - y**2 / 6 + y**4 / 120)


def log_ndtr(x: Any) -> Any:
    """In the far tail, where erfc underflows, by its asymptotic series."""
    r = 1 / x**2
    tail = -(x**2) / 2 - np.log(-x * math.sqrt(2 * math.pi))
    tail += np.log1p(-r * (1 - 3 * r * (1 - 5 * r * (1 - 7 * r * (1 - 9 * r)))))
    return np.where(x < -35, tail, np.log(special.ndtr(x)))


FORMULAS: dict[tuple[Any, ...], Any] = {
    (np.positive, np.conjugate, np.real, np.real_if_close): lambda x: +x,
    (np.reciprocal,): lambda x: 1 / x,
    (np.exp2, math.exp2, special.exp2): lambda x: 2**x,
    (special.exp10,): lambda x: 10**x,
    (np.radians, np.deg2rad, math.radians): lambda x: x * (np.pi / 180),
    (np.degrees, np.rad2deg, math.degrees): lambda x: x * (180 / np.pi),
    (math.log,): lambda x, base=math.e: np.log(x) / np.log(base),
    (math.hypot,): lambda *sides: np.sqrt(sum(side**2 for side in sides)),
    (math.dist,): lambda p, q: np.sqrt(np.sum((p - q) ** 2)),
    (np.copysign, math.copysign): lambda a, b: np.where(b < 0, -abs(a), abs(a)),
    (np.heaviside,): lambda x, middle: np.where(x == 0, middle, x > 0),
    (np.floor_divide,): lambda a, b: np.floor(a / b),
    (np.remainder,): lambda a, b: a - np.floor(unary(Op.FROZEN, a / b)) * b,
    (np.logical_xor, np.bitwise_xor): lambda a, b: (a != 0) != (b != 0),
    (np.isnan, math.isnan): lambda x: x != x,
    (np.isinf, math.isinf): lambda x: abs(x) == np.inf,
    (np.isfinite, math.isfinite): lambda x: abs(x) < np.inf,
    (np.logaddexp,): lambda a, b: a + softplus(b - a),
    (np.sinc,): sinc,
    (special.exprel,): lambda x: divided_or_one(
        np.expm1(x), x, 1 + x / 2 + x**2 / 6 + x**3 / 24 + x**4 / 120
    ),
    (special.logit,): lambda p: np.log(p) - np.log1p(-p),
    (special.log_expit,): lambda x: -softplus(-x),
    (special.ndtr,): lambda x: special.erfc(x * -math.sqrt(0.5)) / 2,
    (special.log_ndtr,): log_ndtr,
    (special.gamma, math.gamma): gamma,
    (special.betaln,): log_beta,
    (special.beta,): lambda a, b: np.exp(log_beta(a, b)),
    (special.xlogy,): lambda x, y: x_times(x, np.log(y)),
    (special.xlog1py,): lambda x, y: x_times(x, np.log1p(y)),
    (special.entr,): lambda x: -x_times(x, np.log(x)),
    (special.rel_entr,): lambda x, y: x_times(x, np.log(x) - np.log(y)),
    (special.kl_div,): lambda x, y: x_times(x, np.log(x) - np.log(y)) - x + y,
    (special.huber,): lambda d, r: np.where(abs(r) <= d, r**2 / 2, d * (abs(r) - d / 2)),
    (special.pseudo_huber,): lambda d, r: r**2 / (np.sqrt(1 + (r / d) ** 2) + 1),
}
if hasattr(special, "softplus"):  # since SciPy 1.15
    FORMULAS[special.softplus,] = softplus


def on_traced(formula: Any, *args: Any) -> Any:
    return formula(*map(as_traced, args))


RULES.update({f: partial(on_traced, each) for group, each in FORMULAS.items() for f in group})


@rule(np.where)
def where(condition: Any, *branches: Any) -> Any:
    if not branches:
        return np.nonzero(pinned(as_traced(condition) != 0))
    return state.recording.select(condition, *branches)


@rule(np.select)
def select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    cases = reversed(list(zip(condlist, choicelist, strict=True)))
    return reduce(lambda rest, case: np.where(case[0], case[1], rest), cases, default)


@rule(np.piecewise)
def piecewise(x: Any, condlist: Any, funclist: Any, *args: Any, **kwargs: Any) -> Any:
    conditions = condlist if isinstance(condlist, list | tuple) else [condlist]
    pieces = [f(x, *args, **kwargs) if callable(f) else f for f in funclist]
    count = len(conditions)
    return select(conditions[::-1], pieces[:count][::-1], *pieces[count:])


@rule(np.clip)
def clip(a: Any, a_min: Any = None, a_max: Any = None, out: Any = None, **named: Any) -> Any:
    for op, limit in ((Op.MAX, named.get("min", a_min)), (Op.MIN, named.get("max", a_max))):
        if limit is not None:
            a = binary(op, a, limit)
    return a if out is None else np.positive(a, out=out)


@rule(np.round, np.around)
def rounded(a: Any, decimals: int = 0) -> Any:
    return unary(Op.RINT, as_traced(a) * 10.0**decimals) / 10.0**decimals


@rule(np.isclose)
def isclose(a: Any, b: Any, rtol: float = 1e-5, atol: float = 1e-8) -> Any:
    return abs(binary(Op.SUB, a, b)) <= atol + rtol * unary(Op.ABS, b)


@rule(math.isclose)
def math_isclose(a: Any, b: Any, *, rel_tol: float = 1e-9, abs_tol: float = 0.0) -> Any:
    return abs(a - b) <= np.maximum(rel_tol * np.maximum(abs(a), abs(b)), abs_tol)


@rule(np.nan_to_num)
def nan_to_num(
    x: Any, copy: bool = True, nan: float = 0.0, posinf: Any = None, neginf: Any = None
) -> Any:
    x, largest = as_traced(x), np.finfo(float).max
    ends = (largest if posinf is None else posinf, -largest if neginf is None else neginf)
    return select([x != x, x == np.inf, x == -np.inf], [nan, *ends], x)
