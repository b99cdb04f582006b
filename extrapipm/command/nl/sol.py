"""The .sol file, in which a solver answers AMPL. Its readers take text after a binary model too."""

import numpy as np

from extrapipm.arrays import Array
from extrapipm.command.nl.header import Header
from extrapipm.interop._model import Answer
from extrapipm.interop._statuses import AMPL

REAL_SUFFIX_OF_VARIABLES = 4


def format_sol(header: Header, objective: int, answer: Answer, x0: Array) -> str:
    # On one line, since an empty one would end the message, which holds the user's names.
    lines: list[object] = ["extrapipm: " + " ".join(answer.message.split()), ""]
    if header.options:
        tolerance = [header.bound_tolerance] if header.bound_tolerance else []
        count = len(header.options) + 2 * len(tolerance)
        lines += ["Options", count, *header.options, header.m, header.m, header.n, header.n]
        lines += tolerance
    duals = np.zeros(header.m) if answer.duals is None else answer.duals[: header.m]
    lines += np.nan_to_num(np.r_[duals, x0 if answer.x is None else answer.x]).tolist()
    lines.append(f"objno {objective} {AMPL[answer.ending]}")
    if header.takes_suffixes and answer.duals is not None:
        suffixes = answer.bound_suffixes()
        for name in ("ipopt_zL_out", "ipopt_zU_out"):
            entries = [f"{j} {rate}" for j, rate in enumerate(suffixes[name]) if abs(rate) > 0]
            lines += [f"suffix {REAL_SUFFIX_OF_VARIABLES} {len(entries)} {len(name) + 1} 0 0", name]
            lines += entries
    return "\n".join(map(str, lines)) + "\n"
