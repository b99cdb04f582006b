"""CasADi's `nlpsol`."""

import threading
import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import casadi
import numpy as np
from scipy.optimize import OptimizeResult

from extrapipm.api.compiled import solve_graph
from extrapipm.arrays import Array
from extrapipm.interop._callbacks import solve_program
from extrapipm.interop._ipopt import translate, widen
from extrapipm.interop._statuses import CASADI, ending_of
from extrapipm.interop.casadi._functions import Functions, parameter_multipliers, read_expressions
from extrapipm.interop.casadi._graph import as_graph, scalar_operations

PLUGINS = ("extrapipm", "ipopt")
FOR_FUNCTIONS = ("jit", "compiler", "jit_options", "jit_cleanup")
# These concern CasADi's own output, or ask for what is always done here.
NEEDLESS = (
    "bound_consistency",
    "calc_f",
    "calc_g",
    "calc_lam_p",
    "calc_lam_x",
    "calc_multipliers",
    "detect_simple_bounds",
    "equality",
    "print_time",
    "record_time",
    "show_eval_warnings",
    "verbose",
)


def nlpsol(name: str, solver: str, nlp: Any, opts: Mapping[str, Any] | None = None) -> "Solver":
    """Build a solver of ``min f(x, p)`` with ``lbx <= x <= ubx`` and ``lbg <= g(x, p) <= ubg``.

    Parameters
    ----------
    name : str
    solver : str
        ``"extrapipm"``, or ``"ipopt"``, which means the same here.
    nlp : dict or casadi.Function
        The expressions ``x``, ``p``, ``f`` and ``g``, or a function from the first two to the rest.
    opts : dict, optional
        CasADi's options. Ipopt's and extrapipm's stand under either name of the solver, as
        ``{"ipopt": {"tol": 1e-6}}`` or ``{"ipopt.tol": 1e-6}``.

    Returns
    -------
    casadi.Function
        With the inputs, the outputs and the ``stats()`` of `casadi.nlpsol`.
    """
    check_plugin(solver)
    if isinstance(nlp, Mapping):
        nlp = casadi.Function("nlp", dict(nlp), ["x", "p"], ["f", "g"])
    if not isinstance(nlp, casadi.Function) or (nlp.n_in(), nlp.n_out()) != (2, 2):
        raise ValueError("nlp must be a dict of x, p, f and g, or a Function of (x, p) to (f, g)")
    return Solver(name, Run(nlp, opts or {}))


def check_plugin(solver: str) -> None:
    if solver not in PLUGINS:
        raise ValueError(f"solver must be 'extrapipm' or 'ipopt', not {solver!r}")


class Solver(casadi.Function):
    """CasADi checks and broadcasts the arguments, and can call this inside an expression."""

    def __init__(self, name: str, run: "Run") -> None:
        self.run = run  # CasADi does not keep a callback alive
        names, inputs = casadi.nlpsol_in(), run.mx_in()
        defaults = {"default_in": [casadi.nlpsol_default_in(k) for k in range(len(names))]}
        super().__init__(name, inputs, run.call(inputs), names, casadi.nlpsol_out(), defaults)

    def call(self, *args: Any) -> Any:
        try:
            return super().call(*args)
        except RuntimeError:
            if (error := self.run.error) is None:
                raise
        self.run.error = None
        raise error

    def stats(self, *args: Any) -> dict[str, Any]:
        """Of the last solve. ``"result"`` is extrapipm's own."""
        if not self.run.statistics:
            raise RuntimeError("There are no stats before the first solve.")
        return dict(self.run.statistics)


class Run(casadi.Callback):
    """One solve after another, on CasADi's own memory."""

    def __init__(self, oracle: casadi.Function, given: Mapping[str, Any]) -> None:
        super().__init__()
        options = flatten(given)
        if np.any(options.pop("discrete", False)):
            raise ValueError("discrete must be all False: extrapipm solves continuous problems")
        if options.pop("expand", False):
            oracle = oracle.expand()
        self.raises = options.pop("error_on_fail", False)
        self.watcher = options.pop("iteration_callback", None)
        for_functions = {name: options.pop(name) for name in FOR_FUNCTIONS if name in options}
        self.settings = translate({"warm_start_init_point": "yes"} | options)
        model, exact, self.graph = read_expressions(oracle), self.settings.exact_hessian, None
        if exact and not for_functions.get("jit") and scalar_operations(oracle) < np.inf:
            outputs = casadi.vertcat(self.settings.sign * model.f, model.g)
            stacked = casadi.Function("outputs", [model.x, model.p], [outputs])
            self.graph = as_graph(stacked if stacked.is_a("SXFunction") else stacked.expand())
        self.functions = self.graph or Functions(model, exact, for_functions)
        self.lam_p, self.m = parameter_multipliers(model), model.g.numel()
        x, p, g = model.x.sparsity(), model.p.sparsity(), model.v.sparsity()
        self.input_shapes = [x, p, x, x, g, g, x, g]
        self.output_shapes = [x, casadi.Sparsity.scalar(), g, x, g, p]
        self.input_sizes = [shape.nnz() for shape in self.input_shapes]
        self.statistics: dict[str, Any] = {}
        self.error: BaseException | None = None
        self.lock = threading.Lock()  # the functions have one set of arrays
        self.construct("extrapipm", {})

    def get_n_in(self) -> int:
        return len(self.input_shapes)

    def get_n_out(self) -> int:
        return len(self.output_shapes)

    def get_sparsity_in(self, k: int) -> casadi.Sparsity:
        return self.input_shapes[k]

    def get_sparsity_out(self, k: int) -> casadi.Sparsity:
        return self.output_shapes[k]

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, inputs: Any, outputs: Any) -> int:
        """An absent buffer holds zeros, or is not wanted."""
        try:
            arrays = [
                np.array(np.frombuffer(given)) if given else np.zeros(size)
                for given, size in zip(inputs, self.input_sizes, strict=True)
            ]
            with self.lock:
                found = self.solve(*arrays)
            for wanted, values in zip(outputs, found, strict=True):
                if wanted:
                    np.frombuffer(wanted)[:] = values
        except BaseException as error:  # CasADi would lose its class, even that of Ctrl-C
            self.error = error
            return 1
        return 0

    def solve(self, x0: Array, p: Array, *rest: Array) -> list[Any]:
        started = time.perf_counter(), time.process_time()
        (lbx, ubx, lbg, ubg, lam_x0, lam_g0), settings = rest, self.settings
        low, high = widen(np.concatenate((lbg, lbx, ubg, ubx))).reshape(2, -1)
        check_limits(low, high, self.m)
        if settings.warm and (lam_x0.any() or lam_g0.any()):
            v = [settings.sign * part for part in (lam_g0, lam_x0) if part.size or self.graph]
            # Its steps meet the active limits exactly, so they need no tighter aim than usual.
            warm = {"gtol": None, "warm_start": {"x": x0, "v": v}}
            settings = replace(settings, options=warm | settings.options)
        self.functions.set_parameters(p)
        self.lam_p.inputs[1][:] = p
        watch = None if self.watcher is None else self.watch
        if self.graph is None:
            result = solve_program(self.functions, x0, low, high, settings, watch, is_exact=True)
        else:
            m, options = self.m, settings.solver_options(True)
            limits = low[m:], high[m:], low[:m], high[:m]
            result = solve_graph(self.graph, x0, *limits, options, watch)
        status, unified = CASADI[ending_of(result, settings, low, high)]
        self.statistics = {
            "return_status": status,
            "unified_return_status": unified,
            "success": unified == "SOLVER_RET_SUCCESS",
            "iter_count": result.nit,
            "n_call_nlp_f": result.nfev,
            "n_call_nlp_grad_f": result.njev,
            "n_call_nlp_hess_l": result.nhev,
            "t_wall_total": time.perf_counter() - started[0],
            "t_proc_total": time.process_time() - started[1],
            "result": result,
        }
        if self.raises and not self.statistics["success"]:
            raise RuntimeError(f"nlpsol failed with {status}. {result.message}")
        return self.outputs(result)

    def outputs(self, state: OptimizeResult) -> list[Any]:
        """In the order of `casadi.nlpsol_out`."""
        sign, (x, _, v) = self.settings.sign, self.lam_p.inputs
        g, lam_g = (state.constr[0], sign * state.v[0]) if self.m else (np.zeros(0),) * 2
        x[:], v[:] = state.x, lam_g
        return [state.x, sign * state.fun, g, sign * state.v[-1], lam_g, *self.lam_p()]

    def watch(self, intermediate_result: OptimizeResult) -> None:
        values = map(
            casadi.DM, self.output_shapes, map(casadi.DM, self.outputs(intermediate_result))
        )
        if self.watcher(*values):
            raise StopIteration


def flatten(given: Mapping[str, Any]) -> dict[str, Any]:
    """CasADi's options and the solver's, side by side."""
    options: dict[str, Any] = {}
    for name, value in given.items():
        plugin, _, inner = name.partition(".")
        if plugin in PLUGINS:
            options |= {inner: value} if inner else value
        elif name not in NEEDLESS:
            options[name] = value
    return options


def check_limits(low: Array, high: Array, m: int) -> None:
    """Of the m rows and then the variables. The difference of two equal infinities is NaN."""
    with np.errstate(invalid="ignore"):
        widths = high - low
    if not widths.min() >= 0:
        k = int(np.argmin(widths >= 0))
        name = f"g[{k}]" if k < m else f"x[{k - m}]"
        raise RuntimeError(  # as in CasADi
            f"Ill-posed problem detected: lb{name} is {low[k]} and ub{name} is {high[k]}."
        )
