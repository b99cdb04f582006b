"""The way from a QP's checked arguments to its result."""

cimport cython
from cpython.ref cimport PyObject
from libc.math cimport INFINITY

from extrapipm.core.status cimport SOLVED
from extrapipm.inputs.qp cimport Inputs
from extrapipm.qp.solution cimport Solution
from extrapipm.qp.solver cimport Outcome, Solver
from extrapipm.results.qp cimport describe

from scipy.optimize import OptimizeResult

from extrapipm.diagnostics import LiveTable
from extrapipm.inputs.callbacks import read_callback
from extrapipm.inputs.qp_forms import read_start
from extrapipm.api.nonconvex import solve_nonconvex
from extrapipm.options import parse_options
from extrapipm.results.qp import describe_point, read_earlier_result


class Report:
    """Shows each step to the table and to the user's callback."""

    def __init__(self, inputs, notify, disp):
        self.inputs, self.notify, self.disp, self.nit = inputs, notify, disp, 0
        self.table = None  # opened late, since a nonconvex run prints its own

    def __call__(self, solution, step):
        self.nit += 1
        if self.disp:
            self.table = self.table or LiveTable()
            self.table.row(step, solution.objective, solution.violation, solution.stationarity)
        return self.notify is not None and self.notify(
            solution.x, lambda: OptimizeResult(describe_point(self.inputs, solution), nit=self.nit))


@cython.final
cdef class Job:
    """One solve, set up and ready to run. `solution` is set once a convex program is solved."""

    cdef readonly Inputs inputs
    cdef readonly Solver solver
    cdef readonly Outcome outcome  # of a convex program
    cdef readonly Solution solution
    cdef object options, x0, callback, report, error
    cdef Solution warm
    cdef double deadline

    def __cinit__(self, Inputs inputs not None, options, x0, callback, Solver solver=None, Solution warm=None):
        self.inputs, self.options, self.x0, self.callback = inputs, options, x0, callback
        self.deadline = INFINITY if options.time_limit is None else options.deadline()
        self.solver, self.warm = Solver.__new__(Solver) if solver is None else solver, warm
        if callback is not None or options.disp:
            self.report = Report(inputs, read_callback(callback), options.disp)
        if warm is None and options.warm_start is not None:
            self.warm = read_earlier_result(inputs, options.warm_start, options)
        self.solver.prepare(inputs.program, options, self.deadline, self.report, self.warm)

    @property
    def entries(self):
        return self.inputs.program.H.size + self.inputs.program.A.size + self.inputs.program.n

    def run(self):
        with nogil:
            self.solver.iterate()
        return self.result()

    cpdef object result(self):
        """After the iterations have run."""
        if self.error is not None:
            raise self.error
        cdef Outcome outcome = self.solver.finish()
        self.outcome = outcome
        if outcome is None:
            x0 = self.x0 if self.warm is None else self.warm.x
            return solve_nonconvex(self.inputs, x0, self.options, self.callback, self.deadline)
        result = describe(self.inputs, outcome)
        if self.report is not None and self.report.disp:
            (self.report.table or LiveTable()).close(result)
        if outcome.status == SOLVED:
            self.solution = outcome.solution
        return result


def quadprog_job(Solver solver, /, H, f, A=None, b=None, Aeq=None, beq=None, lb=None, ub=None, x0=None,
                 options=None, bounds=None, constraints=(), callback=None):
    """From the arguments of `quadprog`. `solver` may be None."""
    options = parse_options(options)
    cdef Inputs inputs = Inputs.__new__(Inputs)
    inputs.borrow = True
    if x0 is not None:
        inputs.note_labels("x0", x0)
    inputs.read(H, f, A, b, Aeq, beq, lb, ub, bounds, constraints, None)
    start = None if x0 is None else read_start(x0, inputs.program.n)
    return Job.__new__(Job, inputs, options, start, callback, solver)


cdef extern from "Python.h":
    PyObject** PySequence_Fast_ITEMS(object sequence)


def iterate_together(tuple jobs not None):
    """Run the iterations of all jobs in one release of the GIL. Each `result` raises its own error."""
    cdef Py_ssize_t k = 0, count = len(jobs)
    solvers = tuple([(<Job?>job).solver for job in jobs])
    cdef PyObject** solver = PySequence_Fast_ITEMS(solvers)
    while k < count:
        try:
            with nogil:
                while k < count:
                    (<Solver>solver[k]).iterate()
                    k += 1
        except Exception as error:
            (<Job>jobs[k]).error = error
            k += 1
