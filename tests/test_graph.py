"""The expression graph's derivatives, against Cauchy's integral of the same formula in NumPy."""

import numpy as np
import pytest
from scipy import special
from scipy.sparse import issparse

from extrapipm.api.compiled import solve_graph
from extrapipm.graph.expressions import Builder, Graph, Op

# Each in a form that is analytic near its real argument, with an interval of its domain.
UNARY = {
    Op.NEG: (np.negative, -2, 2),
    Op.SQUARE: (np.square, -2, 2),
    Op.SQRT: (np.sqrt, 0.5, 3),
    Op.CBRT: (lambda a: -((-a) ** (1 / 3)), -3, -0.5),
    Op.EXP: (np.exp, -2, 2),
    Op.EXPM1: (np.expm1, -2, 2),
    Op.LOG: (np.log, 0.5, 3),
    Op.LOG1P: (np.log1p, -0.5, 3),
    Op.LOG10: (np.log10, 0.5, 3),
    Op.LOG2: (np.log2, 0.5, 3),
    Op.SIN: (np.sin, -4, 4),
    Op.COS: (np.cos, -4, 4),
    Op.TAN: (np.tan, -1, 1),
    Op.ASIN: (np.arcsin, -0.6, 0.6),
    Op.ACOS: (np.arccos, -0.6, 0.6),
    Op.ATAN: (np.arctan, -3, 3),
    Op.SINH: (np.sinh, -2, 2),
    Op.COSH: (np.cosh, -2, 2),
    Op.TANH: (np.tanh, -2, 2),
    Op.ASINH: (np.arcsinh, -3, 3),
    Op.ACOSH: (np.arccosh, 1.5, 4),
    Op.ATANH: (np.arctanh, -0.6, 0.6),
    Op.ERF: (special.erf, -2, 2),
    Op.ERFC: (special.erfc, -2, 2),
    Op.EXPIT: (lambda a: 1 / (1 + np.exp(-a)), -4, 4),
    Op.SOFTPLUS: (lambda a: np.log(1 + np.exp(a)), -4, 4),
    Op.LGAMMA: (special.loggamma, 0.5, 30),
    Op.ABS: (np.negative, -3, -0.5),
    Op.FLOOR: (lambda a: 0 * a - 2, -1.7, -1.3),
    Op.CEIL: (lambda a: 0 * a - 1, -1.7, -1.3),
    Op.TRUNC: (lambda a: 0 * a - 1, -1.7, -1.3),
    Op.RINT: (lambda a: 0 * a + 2, 1.8, 2.2),
    Op.SIGN: (lambda a: 0 * a - 1, -3, -0.5),
}
BINARY = {
    Op.ADD: (np.add, (-2, 2), (-2, 2)),
    Op.SUB: (np.subtract, (-2, 2), (-2, 2)),
    Op.MUL: (np.multiply, (-2, 2), (-2, 2)),
    Op.DIV: (np.divide, (-2, 2), (0.5, 2)),
    Op.POW: (np.power, (0.5, 2), (-2, 2)),
    Op.ATAN2: (lambda y, x: np.pi / 2 - np.arctan(x / y), (0.5, 2), (-2, 2)),
    Op.HYPOT: (lambda a, b: np.sqrt(a * a + b * b), (0.5, 2), (-2, 2)),
    Op.MAX: (lambda a, b: b + 0 * a, (-2, 0), (0.5, 2)),
    Op.MIN: (lambda a, b: a + 0 * b, (-2, 0), (0.5, 2)),
    Op.FMOD: (lambda a, b: a - 2 * b, (4.8, 5.2), (1.9, 2.1)),
}
POINTS, RADIUS = 12, 0.05
CIRCLE = RADIUS * np.exp(2j * np.pi * np.arange(POINTS) / POINTS)


def coefficient(samples, order):
    """Of a function on CIRCLE, which runs along the last axis."""
    return (samples * CIRCLE**-order).mean(axis=-1)


def dense(matrix):
    return matrix.toarray() if issparse(matrix) else matrix


def check(graph, formula, x, rng, highest=4):
    """`formula` maps variables along the first axis to a list of outputs."""
    (m, n), close = graph.shape, dict(rtol=1e-6, atol=1e-6)

    def outputs(z):
        return np.array(np.broadcast_arrays(*formula(z + 0j), z[0])[:-1])

    def jacobian(z):  # for each column of z
        return coefficient(outputs(z[:, None, :, None] + np.eye(n)[..., None, None] * CIRCLE), 1)

    np.testing.assert_allclose(graph.values(x), outputs(x).real, rtol=1e-13, atol=1e-13)
    np.testing.assert_allclose(dense(graph.jacobian(x)), jacobian(x[:, None])[..., 0].real, **close)
    xs, weights = [x, *rng.uniform(-1, 1, (highest, n))], list(rng.normal(size=(highest + 1, m)))
    H = dense(graph.hessian(x, weights[0]))
    assert np.array_equal(H, H.T)
    bent = coefficient(jacobian(x[:, None] + xs[1][:, None] * CIRCLE), 1)
    np.testing.assert_allclose(H @ xs[1], (weights[0] @ bent).real, **close)
    for q in [*range(2, highest + 1), 2]:
        curve, w = (sum(t[:, None] * CIRCLE**k for k, t in enumerate(s[:q])) for s in (xs, weights))
        gradient, values = graph.taylor(xs[:q], weights[:q])
        np.testing.assert_allclose(values, coefficient(outputs(curve), q).real, **close)
        expected = coefficient((w[:, None] * jacobian(curve)).sum(axis=0), q)
        np.testing.assert_allclose(gradient, expected.real, **close)


@pytest.mark.parametrize("op", UNARY, ids=lambda op: op.name)
def test_function_of_one_argument(op):
    (formula, low, high), rng, b = UNARY[op], np.random.default_rng(op), Builder(1)
    graph = Graph(b, [b.unary(op, 0)])
    for x in rng.uniform(low, high, (3, 1)):
        check(graph, lambda z: [formula(z[0])], x, rng)
        assert b.value(b.unary(op, b.constant(x[0]))) == graph.values(x)[0]


@pytest.mark.parametrize("op", BINARY, ids=lambda op: op.name)
def test_function_of_two_arguments_either_of_which_may_be_fixed(op):
    (formula, *ranges), rng = BINARY[op], np.random.default_rng(op)
    for x in rng.uniform(*np.transpose(ranges), (3, 2)):
        b = Builder(2)
        pairs = [(0, 1), *((f(x[0]), 1) for f in (b.constant, b.parameter))]
        pairs += [(0, f(x[1])) for f in (b.constant, b.parameter)]
        graph = Graph(b, [b.binary(op, *pair) for pair in pairs])

        def outputs(z, x=x):
            return [formula(*z), *[formula(x[0], z[1])] * 2, *[formula(z[0], x[1])] * 2]

        check(graph, outputs, x, rng)


@pytest.mark.parametrize("power", [2, 3, 4, 5, -1, -2])
@pytest.mark.parametrize("base", [-1.5, 0, 1e-200])
def test_whole_powers_of_zero_and_of_negative_numbers(power, base):
    if power > 0 or base < 0:
        b = Builder(1)
        graph = Graph(b, [b.binary(Op.POW, 0, b.parameter(power))])
        check(graph, lambda z: [z[0] ** power], np.array([base], float), np.random.default_rng(0))


def random_model(rng, n, steps, reach):
    """A builder with outputs, and their formula. An argument is one of the last `reach` nodes."""
    b, plan = Builder(n), []
    nodes = list(range(n))
    for step in range(steps):
        pool = [step % n, (step + 1) % n, *range(len(nodes) - min(step % reach, reach), len(nodes))]
        kind, picked, factors = rng.integers(5), rng.choice(pool, 3), rng.uniform(-0.7, 0.7, 3)
        p, q, r = (nodes[k] for k in picked)
        if kind == 0:
            node = b.linear([p, q, r], factors, 0.3)
        elif kind == 1:
            node = b.binary(Op.MUL, p, q)
        elif kind == 2:
            node = b.unary(Op.SIN, p)
        elif kind == 3:
            node = b.binary(Op.DIV, p, b.affine(1, b.unary(Op.SQUARE, q), 2))
        else:
            node = b.binary(Op.SUB, p, b.affine(0.5, q, 0))
        nodes.append(node)
        plan.append((kind, picked, factors))
    chosen = rng.choice(len(nodes), 6)

    def formula(z):
        found = list(z)
        for kind, picked, f in plan:
            p, q, r = (found[k] for k in picked)
            linear = f[0] * p + f[1] * q + f[2] * r + 0.3
            found.append([linear, p * q, np.sin(p), p / (q * q + 2), p - q / 2][kind])
        return [sum(found[::2]), *(found[k] for k in chosen), 1.5]

    outputs = [b.linear(nodes[::2]), *(nodes[k] for k in chosen), b.constant(1.5)]
    return Graph(b, outputs), formula


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("n", "steps", "reach"), [(3, 20, 20), (10, 50, 50), (44, 50, 3)])
def test_random_graphs(seed, n, steps, reach):
    rng = np.random.default_rng(seed)
    graph, formula = random_model(rng, n, steps, reach)
    x = rng.uniform(-0.7, 0.7, n)
    check(graph, formula, x, rng, highest=2 if n > 40 else 4)
    assert issparse(graph.hessian(x, np.ones(8))) == (n > 40)


def test_a_branch_that_is_not_taken_may_be_undefined():
    b = Builder(2)
    zero, gap = b.constant(0), b.binary(Op.SUB, 0, 1)
    guarded = b.select(b.binary(Op.GT, gap, zero), b.unary(Op.LOG, gap), b.binary(Op.MUL, 0, 1))
    graph = Graph(b, [guarded, b.unary(Op.SQRT, b.binary(Op.MAX, gap, zero))])
    rng = np.random.default_rng(0)
    check(graph, lambda z: [z[0] * z[1], 0], np.array([1.0, 2]), rng)
    check(graph, lambda z: [np.log(z[0] - z[1]), np.sqrt(z[0] - z[1])], np.array([2.0, 1]), rng)
    assert graph.has_kinks


def test_parameters_change_without_a_new_graph():
    b, rng = Builder(2), np.random.default_rng(0)
    _, p = b.parameter(0), b.parameter(2)
    scaled = b.binary(Op.MUL, p, b.binary(Op.ADD, 0, 1))
    graph = Graph(b, [scaled, b.unary(Op.SQUARE, scaled), b.unary(Op.EXP, p), b.unary(Op.EXP, 0)])
    assert graph.degrees.tolist() == [1, 2, 0, 3] and not graph.has_kinks
    for value in (2, -1):

        def formula(z, p=value):
            return [p * (z[0] + z[1]), (p * (z[0] + z[1])) ** 2, np.exp(p), np.exp(z[0])]

        check(graph, formula, np.array([0.3, 0.4]), rng)
        graph.set_parameters([5, -1])


def test_variables_may_be_added_as_they_are_met():
    b = Builder(0)
    first = b.unary(Op.EXP, b.variable())
    _, last = b.variable(), b.variable()
    graph, x = Graph(b, [b.binary(Op.MUL, first, last)]), np.array([0.3, 0.4, 0.5])
    check(graph, lambda z: [np.exp(z[0]) * z[2]], x, np.random.default_rng(0))


def test_no_rows():
    b = Builder(1)
    graph = Graph(b, [b.unary(Op.COSH, b.affine(1, 0, -2))])
    assert solve_graph(graph, [0], [-np.inf], [np.inf], [], []).x == pytest.approx(2)


def test_external_function():
    def cubic(arguments, order):
        u, v = arguments
        return [u * u * v, [2 * u * v, u * u], [2 * v, 2 * u, 0]][order]

    own, reference, x = Builder(2), Builder(2), np.array([0.7, -1.2])
    graph = Graph(own, [own.external(cubic, [own.binary(Op.ADD, 0, 1), 1])])
    square = reference.unary(Op.SQUARE, reference.binary(Op.ADD, 0, 1))
    expected = Graph(reference, [reference.binary(Op.MUL, square, 1)])
    np.testing.assert_allclose(graph.values(x), expected.values(x))
    np.testing.assert_allclose(graph.jacobian(x), expected.jacobian(x))
    np.testing.assert_allclose(graph.hessian(x, [3]), expected.hessian(x, [3]))
    assert not graph.has_taylor_terms


def test_a_long_sum_built_term_by_term_becomes_one_node():
    n = 20_000
    b = Builder(n)
    total = b.constant(0)
    for j in range(n):
        total = b.binary(Op.ADD, total, b.unary(Op.SQUARE, j))
    graph, x = Graph(b, [total]), np.arange(n, dtype=float)
    assert graph.size == 4 * n + 1
    assert np.array_equal(graph.jacobian(x)[0], 2 * x)
    assert np.array_equal(graph.hessian(x, [1]).data, np.full(n, 2))


def test_a_huge_dense_hessian_is_left_out_and_the_gradient_stays_exact():
    n = 8000
    b, x = Builder(n), np.random.default_rng(0).normal(size=n)
    mean = b.linear(range(n), np.full(n, 1 / n))
    variance = b.linear([b.unary(Op.SQUARE, b.binary(Op.SUB, j, mean)) for j in range(n)])
    graph = Graph(b, [variance, b.binary(Op.MUL, 0, 1)])
    np.testing.assert_allclose(graph.jacobian(x, 0, 1)[0], 2 * (x - x.mean()), atol=1e-12)
    assert graph.has_hessian.tolist() == [False, True]
    assert graph.hessian(x, [1, 3]).data.tolist() == [3, 3]


def test_bad_nodes_and_operations_are_refused():
    b = Builder(2, limit=100)
    for call in (
        lambda: b.unary(Op.EXP, 2),
        lambda: b.unary(Op.MUL, 0),
        lambda: b.binary(Op.EXP, 0, 1),
        lambda: b.binary(999, 0, 1),
        lambda: b.linear([0, -1]),
        lambda: b.linear([0, 1], [1]),
        lambda: Graph(b, [7]),
        lambda: Graph(b, [0]).values([1]),
    ):
        with pytest.raises(ValueError):
            call()
    with pytest.raises(MemoryError):
        b.linear([0] * 200)


def test_hock_schittkowski_71():
    b = Builder(4)
    ends = b.binary(Op.MUL, 0, 3)
    objective = b.binary(Op.ADD, b.binary(Op.MUL, ends, b.linear([0, 1, 2])), 2)
    product = b.binary(Op.MUL, ends, b.binary(Op.MUL, 1, 2))
    squares = b.linear([b.unary(Op.SQUARE, j) for j in range(4)])
    graph = Graph(b, [objective, product, squares, b.linear([0, 1])])
    result = solve_graph(graph, [1, 5, 5, 1], [1] * 4, [5] * 4, [25, 40, 0], [np.inf, 40, 9])
    assert result.success and result.hess_method == "exact"
    assert result.fun == pytest.approx(17.0140173)
    np.testing.assert_allclose(result.v[0], [-0.55229366, 0.16146857, 0], atol=1e-6)
