"""The command's work on an .nl file, for a user or for AMPL."""

import os
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

from extrapipm.command.nl.segments import Reader
from extrapipm.command.nl.sol import format_sol
from extrapipm.command.report import Report
from extrapipm.interop import _ipopt as ipopt
from extrapipm.interop._log import printing_to
from extrapipm.interop._option_text import pair_words, split_words, with_option_file


def solve_nl(data: bytes, given: Namespace) -> Report:
    stub = stub_of(given.file)
    sol = Path(f"{stub}.sol")
    if given.is_ampl:
        sol.unlink(missing_ok=True)  # or a refusal would leave an earlier model's answer
    words = split_words(os.environ.get("extrapipm_options", ""))  # noqa: SIM112
    options = with_option_file(pair_words(words) | pair_words(given.words))
    wants_sol = whole_number(options, "wantsol", 0, 15) % 2 or given.is_ampl
    reader = Reader(data, stub)
    n, m, objectives = reader.header.n, reader.header.m, reader.header.objectives
    objective = whole_number(options, "objno", min(1, objectives), objectives)
    log_file = options.pop("output_file", None)
    settings = ipopt.translate(options | given.options)
    given.quiet = given.quiet or not settings.options.get("disp", True)
    settings.options["disp"] = bool(log_file) or not given.quiet
    model = reader.model(objective - 1 if objective else None, settings)
    print(f"{stub.name}: {n} variables and {m} constraints")
    if not given.quiet and model.cost_factor != 1:
        print(f"In the table, the objective is multiplied by {model.cost_factor:g}.")
    with printing_to([] if given.quiet else [sys.stdout], [log_file]):
        answer = model.solve(settings, reader.starting_duals())
    if wants_sol:
        text = format_sol(reader.header, max(objective - 1, 0), answer, reader.starts["x"])
        sol.write_text(text, "utf-8")
    point = answer.fun, answer.x, answer.duals
    return Report(answer.result, answer.message, model.cost_factor, model.name, *point)


def stub_of(path: Path) -> Path:
    for endings in ((".gz", ".bz2", ".xz"), (".nl",)):
        if path.suffix.lower() in endings:
            path = path.with_suffix("")
    return path


def whole_number(options: dict[str, Any], name: str, default: int, most: int) -> int:
    if (value := options.pop(name, default)) not in range(most + 1):
        raise ValueError(f"option {name!r} must be a whole number from 0 to {most}, not {value!r}")
    return int(value)
