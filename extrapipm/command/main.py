"""Solve the program in an MPS, QPS or .nl file."""

import argparse
import json
import re
import sys
import warnings
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

from _extrapipm_command import version
from extrapipm.command.nl.solve import solve_nl
from extrapipm.command.solve_mps import solve_mps
from extrapipm.command.text import FileError, read_bytes
from extrapipm.options import parse_options

SOLVED, NOT_SOLVED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130
PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps")


def parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        "extrapipm",
        description=__doc__,
        epilog="The exit code is 0 if the program is solved, 1 if it is not, and 2 for bad input.",
    )
    add = parser.add_argument
    add("file", metavar="FILE", nargs="?", type=Path, help="plain or compressed")
    add("words", metavar="NAME=VALUE", nargs="*", help="Ipopt's options, for an .nl file")
    add("-AMPL", dest="is_ampl", action="store_true", help="answer in a .sol file")
    add("--version", "-v", action="store_true", help="print the version")
    add("--output", "-o", metavar="JSON", type=Path, help="write the result, by the file's names")
    plot = "draw the steps, by default in the current folder under FILE's name"
    add("--plot", metavar="PICTURE", nargs="?", const=True, type=Path, help=plot)
    add("--tol", type=float, help="the tolerance (1e-8)")
    add("--maxiter", type=int, help="the most iterations")
    add("--time-limit", metavar="SECONDS", type=float, help="the most time")
    add("--quiet", "-q", action="store_true", help="leave out the table")
    given = parser.parse_intermixed_args(arguments)
    if given.version:
        print(f"extrapipm {version()}")
        parser.exit()
    if given.file is None and isinstance(given.plot, Path):  # as in `extrapipm --plot FILE`
        given.file, given.plot = given.plot, True
    if given.file is None:
        parser.error("a FILE is required")
    if Path(f"{given.file}.nl").is_file() and (given.is_ampl or not given.file.exists()):
        given.file = Path(f"{given.file}.nl")  # AMPL names only the stub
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
    chosen = {name: vars(given)[name] for name in ("tol", "maxiter", "time_limit")}
    given.options = {name: value for name, value in chosen.items() if value is not None}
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
        with warnings.catch_warnings():
            warnings.showwarning = lambda text, *_, **__: print(
                f"extrapipm: {text}", file=sys.stderr
            )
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
    data = read_bytes(given.file)
    is_nl = given.is_ampl or ".nl" in map(str.lower, given.file.suffixes)
    report = (solve_nl if is_nl or re.match(rb"[gb]\d", data) else solve_mps)(data, given)
    report.show(given.quiet)
    if given.output:
        text = json.dumps(report.fields(), indent=1, allow_nan=False)
        given.output.write_text(text + "\n", "utf-8")
    if given.plot and report.result is not None:
        import matplotlib

        matplotlib.use("agg")
        report.result.extrapolation.plot().savefig(given.plot)
        print(f"The steps are drawn in {given.plot}.")
    return SOLVED if report.is_solved or given.is_ampl else NOT_SOLVED
