"""Many quadratic programs at once."""

import os
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor, Future, ThreadPoolExecutor, as_completed
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from extrapipm.quadratic import QuadraticProgram, quadprog
from extrapipm.status import NUMERICAL

Job = QuadraticProgram | Mapping[str, Any]


def solve_many(
    programs: Iterable[Job], executor: Executor | None = None, *, progress: bool = False
) -> list[OptimizeResult]:
    """Solve quadratic programs side by side.

    Parameters
    ----------
    programs : iterable of QuadraticProgram or dict
        A dict holds the arguments of `quadprog`.
    executor : concurrent.futures.Executor, optional
        By default a thread for each core. For several machines, pass Dask's
        ``client.get_executor()``. An executor that is passed in is left open.
    progress : bool, optional
        Show a progress bar, which needs tqdm.

    Returns
    -------
    list of OptimizeResult
        In the order of `programs`. Where a solve raised an exception, ``success`` is False,
        ``status`` is 4, ``x`` is None and ``error`` holds the exception.

    Examples
    --------
    >>> from extrapipm import QuadraticProgram, solve_many
    >>> results = solve_many(QuadraticProgram([[2]], [-k], ub=1) for k in (1, 4))
    >>> [float(result.x[0].round(9)) for result in results]
    [0.5, 1.0]
    """
    if executor is None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        with ThreadPoolExecutor(cores) as threads:
            return solve_many(programs, threads, progress=progress)
    if not hasattr(executor, "submit"):
        raise ValueError(f"executor must be an Executor, not {type(executor).__name__}")
    if progress:
        try:
            from tqdm.auto import tqdm
        except ImportError as error:
            raise ImportError("progress=True needs tqdm: pip install tqdm") from error

    futures = [submit(executor, program) for program in programs]
    try:
        if progress:
            for _ in tqdm(as_completed(futures), total=len(futures), unit="QP"):
                pass
        return [collect(future) for future in futures]
    finally:
        for future in futures:  # after Ctrl-C, so that the queue does not run on
            future.cancel()


def solve_one(program: Job) -> OptimizeResult:
    if isinstance(program, QuadraticProgram):
        return program.solve()
    if isinstance(program, Mapping):
        return quadprog(**program)
    raise ValueError(f"programs must hold QuadraticPrograms or dicts, not {type(program).__name__}")


def submit(executor: Executor, program: Job) -> Future[OptimizeResult]:
    try:
        return executor.submit(solve_one, program)
    except Exception as error:  # such as a callback that cannot be pickled
        failed: Future[OptimizeResult] = Future()
        failed.set_exception(error)
        return failed


def collect(future: Future[OptimizeResult]) -> OptimizeResult:
    try:
        return future.result()
    except Exception as error:
        message = f"The solve raised {type(error).__name__}: {error}"
        return OptimizeResult(
            x=None, fun=np.nan, success=False, status=NUMERICAL, message=message, error=error
        )
