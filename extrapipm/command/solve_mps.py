"""The command's work on an MPS or QPS file."""

import sys
from argparse import Namespace

from scipy.optimize import LinearConstraint

from extrapipm.api.quadratic import quadprog
from extrapipm.command.mps import read_mps
from extrapipm.command.report import Report
from extrapipm.interop._names import explain_certificate, stacked

MOST_NOTES = 10


def solve_mps(data: bytes, given: Namespace) -> Report:
    if given.words:
        raise ValueError(f"{given.words[0]!r}: only an .nl file takes options in this form")
    p = read_mps(data)
    more = [f"and {len(p.notes) - MOST_NOTES} more notes"] * (len(p.notes) > MOST_NOTES)
    for note in p.notes[:MOST_NOTES] + more:
        print(f"extrapipm: {given.file}: {note}", file=sys.stderr)
    sizes = f"{len(p.columns)} variables, {len(p.rows)} rows and {p.A.nnz} entries"
    print(f"{p.name or 'The program'}: {sizes}" + f", and {p.H.nnz} quadratic" * bool(p.H.nnz))
    if not given.quiet and (p.sign < 0 or p.constant):
        changes = ["is negated"] * (p.sign < 0) + ["lacks its constant"] * bool(p.constant)
        print(f"In the table, the objective {' and '.join(changes)}.")
    result = quadprog(
        p.sign * p.H,
        p.sign * p.c,
        lb=p.lb,
        ub=p.ub,
        constraints=[LinearConstraint(p.A, p.low, p.high)] if p.rows else [],
        options={"disp": not given.quiet, **given.options},
    )
    name = (p.rows + p.columns).__getitem__
    return Report(
        result,
        explain_certificate(result, len(p.rows), name),
        p.sign,
        name,
        fun=float(p.sign * result.fun + p.constant),
        x=result.x,
        duals=0.0 - p.sign * stacked(result.lagrange),
    )
