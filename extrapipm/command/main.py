"""Solve the linear or quadratic program in an MPS or QPS file."""

import argparse
import json
import math
import sys
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint, OptimizeResult

from extrapipm import status
from extrapipm.api.quadratic import quadprog
from extrapipm.command.mps import Program, read_mps
from extrapipm.command.text import FileError, read_bytes
from extrapipm.interop._names import explain_certificate, stacked
from extrapipm.options import parse_options

SOLVED, NOT_SOLVED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130
MOST_NOTES = 10
PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps")


def parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        "extrapipm",
        description=__doc__,
        epilog="The exit code is 0 if the program is solved, 1 if it is not, and 2 for bad input.",
    )
    add = parser.add_argument
    add("file", metavar="FILE", nargs="?", type=Path, help="fixed or free, plain or compressed")
    add("--output", "-o", metavar="JSON", type=Path, help="write the result, by the file's names")
    plot = "draw the steps, by default in the current folder under FILE's name"
    add("--plot", metavar="PICTURE", nargs="?", const=True, type=Path, help=plot)
    add("--tol", type=float, help="the tolerance (1e-8)")
    add("--maxiter", type=int, help="the most iterations")
    add("--time-limit", metavar="SECONDS", type=float, help="the most time")
    add("--quiet", "-q", action="store_true", help="leave out the table")
    given = parser.parse_args(arguments)
    if given.file is None and isinstance(given.plot, Path):  # as in `extrapipm --plot FILE`
        given.file, given.plot = given.plot, True
    if given.file is None:
        parser.error("a FILE is required")
    if given.plot is True:
        given.plot = Path(f"{given.file.name.partition('.')[0] or 'steps'}.png")
    if given.plot and find_spec("matplotlib") is None:
        parser.error("--plot needs Matplotlib: pip install matplotlib")
    if given.plot and given.plot.suffix.lower() not in PICTURES:
        parser.error(f"--plot: {given.plot} must end in one of {', '.join(PICTURES)}")
    for path in filter(None, (given.output, given.plot)):
        if path.is_dir() or not path.parent.is_dir():
            parser.error(f"{path} must be a file in a folder that exists")
        if path.resolve() == given.file.resolve():
            parser.error(f"{path} would overwrite the program")
    given.options = {name: vars(given)[name] for name in ("tol", "maxiter", "time_limit")}
    try:
        parse_options(given.options)
    except ValueError as error:
        parser.error(str(error))
    return given


def main(arguments: Sequence[str] | None = None) -> int:
    given = parse(arguments)
    if hasattr(sys.stdout, "reconfigure"):  # a name need not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        return run(given)
    except (FileError, ValueError) as error:
        print(f"extrapipm: {given.file}: {error}", file=sys.stderr)
    except MemoryError as error:
        print(f"extrapipm: {given.file}: too large for the memory. {error}", file=sys.stderr)
    except BrokenPipeError:  # as under `head`
        sys.stdout = None
        return NOT_SOLVED
    except OSError as error:
        print(f"extrapipm: {error.filename or given.file}: {error.strerror}", file=sys.stderr)
    except KeyboardInterrupt:
        return INTERRUPTED
    return BAD_INPUT


def run(given: argparse.Namespace) -> int:
    p = read_mps(read_bytes(given.file))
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
    answer = by_name(p, result)
    if given.quiet or answer["message"] != result.message:
        print(answer["message"])
    if answer["fun"] is not None:
        label = ("Minimum" if p.sign > 0 else "Maximum") if result.success else "Last objective"
        print(f"{label}: {answer['fun']:.12g}")
    if given.output:
        given.output.write_text(json.dumps(answer, indent=1, allow_nan=False) + "\n", "utf-8")
    if given.plot:
        import matplotlib

        matplotlib.use("agg")
        result.extrapolation.plot().savefig(given.plot)
        print(f"The steps are drawn in {given.plot}.")
    return SOLVED if result.success else NOT_SOLVED


def by_name(p: Program, result: OptimizeResult) -> dict[str, Any]:
    """A dual is the rate at which the file's own objective changes with a limit."""
    m, names = len(p.rows), p.rows + p.columns
    answer = {
        "status": result.status,
        "success": result.success,
        "message": explain_certificate(result, m, names.__getitem__),
        "nit": result.nit,
    } | dict.fromkeys(("fun", "x", "duals", "reduced_costs"))
    rates, fun = 0.0 - p.sign * stacked(result.lagrange), p.sign * result.fun + p.constant
    has_point = result.status not in (status.INFEASIBLE, status.UNBOUNDED)
    if has_point and math.isfinite(fun) and np.isfinite(rates).all():
        answer["fun"], answer["x"] = (
            float(fun),
            dict(zip(p.columns, result.x.tolist(), strict=True)),
        )
        answer["duals"] = dict(zip(p.rows, rates[:m].tolist(), strict=True))
        answer["reduced_costs"] = dict(zip(p.columns, rates[m:].tolist(), strict=True))
    return answer
