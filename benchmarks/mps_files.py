"""Write QPs as MPS files with HiGHS, solve them with the command, and compare with the arrays.

    python benchmarks/mps_files.py FOLDER [--every K] [--skip K]
    python benchmarks/mps_files.py --growth

FOLDER is as for qp.py. Every second file is gzipped. This needs highspy.
`--growth` gives the CPU time to read a file of ten times the size, over that for the smaller one.
"""

import argparse
import contextlib
import gzip
import io
import json
import sys
import tempfile
import time
import timeit
from functools import partial
from pathlib import Path
from typing import Any

import highspy
import numpy as np
import scipy.sparse as sp
from qp_problems import load

from extrapipm import quadprog
from extrapipm.command.main import main as command
from extrapipm.command.mps import read_mps

AGREE = 1e-6


def write(path: Path, H: Any, f: Any, A: Any, low: Any, high: Any, lb: Any, ub: Any) -> None:
    highs, A, H = highspy.Highs(), sp.csr_array(A), sp.csc_array(sp.tril(H))
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("small_matrix_value", 1e-12)  # the least that it allows
    highs.addVars(f.size, lb, ub)
    highs.changeColsCost(f.size, np.arange(f.size), f)
    highs.addRows(A.shape[0], low, high, A.nnz, A.indptr[:-1], A.indices, A.data)
    if H.nnz:
        highs.passHessian(f.size, H.nnz, 1, H.indptr[:-1], H.indices, H.data)
    highs.writeModel(str(path))


def reading_time(n: int) -> float:
    """The least of three, for a QP with five entries in each column, in random rows."""
    rng, ones = np.random.default_rng(0), np.ones(n)
    A = sp.csr_array((rng.normal(size=5 * n), (rng.integers(n, size=5 * n), np.arange(5 * n) % n)))
    H = sp.diags([4 * ones, ones[1:]], [0, -1])
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "program.mps")
        write(file, H, ones, A, -ones[: A.shape[0]], ones[: A.shape[0]], -ones, ones)
        read = partial(read_mps, file.read_bytes())
    return min(timeit.repeat(read, "import gc; gc.enable()", time.process_time, 3, 1))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--growth", action="store_true")
    parser.add_argument("--every", type=int, default=1)
    parser.add_argument("--skip", type=int, default=0)
    given, gaps = parser.parse_args(), []
    if given.growth:
        small, large = reading_time(10_000), reading_time(100_000)
        print(f"{small:.2f} s, and {large:.2f} s at ten times the size: {large / small:.1f} times.")
        return 0
    if given.folder is None:
        parser.error("a FOLDER or --growth is required")
    for k, source in enumerate(sorted(given.folder.glob("*.mat"))[given.skip :: given.every]):
        H, f, A, b, Aeq, beq, lb, ub = load(source)
        direct = quadprog(H, f, A, b, Aeq, beq, lb, ub)
        with tempfile.TemporaryDirectory() as folder:
            file, output = Path(folder, "program.mps"), Path(folder, "result.json")
            rows = sp.vstack([A, Aeq]), np.r_[np.full(b.size, -np.inf), beq], np.r_[b, beq]
            write(file, H, f, *rows, lb, ub)
            if k % 2:
                file.write_bytes(gzip.compress(file.read_bytes(), 1))
            with contextlib.redirect_stdout(io.StringIO()):
                command([str(file), "--quiet", "--output", str(output)])
            found = json.loads(output.read_text("utf-8")) if output.exists() else {"status": None}
        gaps.append(0.0 if found["status"] == direct.status else np.inf)
        if direct.success and found["status"] == 0:
            gaps[-1] = abs(found["fun"] - direct.fun) / max(1, abs(direct.fun))
        if gaps[-1] > AGREE:
            print(f"{source.stem}: status {found['status']}, {found.get('fun')} for {direct.fun}")
    agree = sum(gap <= AGREE for gap in gaps)
    print(f"{agree} of {len(gaps)} agree. The largest relative difference is {max(gaps):.0e}.")
    return int(agree < len(gaps))


if __name__ == "__main__":
    sys.exit(main())
