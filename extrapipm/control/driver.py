"""A nonlinear program's way to its result: attempt, judge, choose a remedy, and go on."""

from contextlib import nullcontext

from scipy.optimize import OptimizeResult

from extrapipm.control.remedies import Remedies
from extrapipm.control.report import Describe, Reporter
from extrapipm.control.run import Run, Shortcut
from extrapipm.control.units import first_units
from extrapipm.control.verdict import Verdict, judge, out_of_budget, prevailing
from extrapipm.core.interrupts import OutOfTime, swap_deadline
from extrapipm.inputs.callbacks import Notify
from extrapipm.inputs.derivative_check import check_derivatives
from extrapipm.inputs.program import NonlinearProgram
from extrapipm.nlp.fixed import FixedPoint
from extrapipm.nlp.quadratic import as_quadratic
from extrapipm.options import warn
from extrapipm.results.nlp import read_multipliers


def solve(
    program: NonlinearProgram,
    notify: Notify | None,
    describe: Describe,
    shortcut: Shortcut | None = None,
) -> OptimizeResult:
    """`describe` makes the fields that a state determines. `shortcut` is tried before the loop."""
    reporter, workers = Reporter(program, notify, describe), program.setting.options.workers
    run = reporter.run = Run(program, reporter.watcher)
    remedies, outer = Remedies(run), swap_deadline(program.setting.deadline)
    try:
        with nullcontext() if workers == 1 else program.spread_over(workers):
            verdict = search(run, remedies, reporter, shortcut)
            return reporter.result(verdict, remedies.has_seen_kink)
    finally:
        swap_deadline(outer)


def search(run: Run, remedies: Remedies, reporter: Reporter, shortcut: Shortcut | None) -> Verdict:
    standing: Verdict | None = None
    try:
        begin(run, reporter, shortcut)
        while True:
            verdict = judge(run, run.iterate())
            standing = prevailing(run, standing, verdict)
            if not remedies.apply(verdict):
                return standing
    except OutOfTime:
        return out_of_budget(standing)


def begin(run: Run, reporter: Reporter, shortcut: Shortcut | None) -> None:
    program, options = run.program, run.options
    warm = None if options.warm_start is None else read_multipliers(options.warm_start, program)
    run.limit_calls(in_reserve=1)  # for the last call, at the point that is returned
    program.values(program.x0)
    program.attach_hessians()
    if options.check_derivatives and program.x0.size and (mismatch := check_derivatives(program)):
        reporter.mismatch = mismatch
        warn(mismatch)
    program.hide_huge_limits()
    if not program.x0.size:
        run.replace_attempt(FixedPoint(program))
        return
    attempt = None if shortcut is None else shortcut(program, run.watcher, warm)
    if (attempt := attempt or as_quadratic(program, options, run.watcher, warm)) is not None:
        run.replace_attempt(attempt)
        run.is_on_shortcut = True
    else:
        run.start(program.x0, first_units(program, warm is not None), warm)
