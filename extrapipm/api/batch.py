"""Many programs at once."""

import pickle
import uuid
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Executor, Future, ThreadPoolExecutor, as_completed
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from extrapipm.api.job import Job, iterate_together, quadprog_job
from extrapipm.api.method import extrapipm
from extrapipm.api.quadratic import QuadraticProgram, quadprog
from extrapipm.linalg.threads.limit import count_cores
from extrapipm.linalg.threads.pool import work_alone
from extrapipm.qp.solver import Solver
from extrapipm.status import NUMERICAL

Problem = QuadraticProgram | Mapping[str, Any]

# Handing the GIL to another thread takes as long as a small solve. A thread therefore sets up
# programs until their matrices have so many entries, and solves them all in one release.
GROUP_ENTRIES, LEAST_ENTRIES = 50_000, 1500
KEPT_ENTRIES = 10_000  # the memory of a larger program is freed, and not kept for the next
MOST_THREADS = 256


def solve_many(
    programs: Iterable[Problem], executor: Executor | None = None, *, progress: bool = False
) -> list[OptimizeResult]:
    """Solve quadratic and nonlinear programs side by side.

    Parameters
    ----------
    programs : iterable of QuadraticProgram or dict
        A dict holds the arguments of `quadprog`, or, if it has ``fun``, of
        `scipy.optimize.minimize`, whose ``method`` is then extrapipm by default.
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
    if executor is not None and not hasattr(executor, "submit"):
        raise ValueError(f"executor must be an Executor, not {type(executor).__name__}")
    problems = list(programs)
    with ExitStack() as stack:
        advance = stack.enter_context(progress_bar(len(problems))).update if progress else None
        executor = executor or stack.enter_context(ThreadPoolExecutor(count_cores()))
        if isinstance(executor, ThreadPoolExecutor):
            return Batch(problems, advance).solve_on(executor)
        futures = [submit(executor, problem) for problem in problems]
        for future in futures:  # after Ctrl-C, so that the queue does not run on
            stack.callback(future.cancel)
        if advance:
            for _ in as_completed(futures):
                advance(1)
        return [attempt(future.result) for future in futures]


@contextmanager
def without_helpers() -> Iterator[None]:
    """The programs of a batch keep the cores busy, so each is factored by its own thread alone."""
    earlier = work_alone(True)
    try:
        yield
    finally:
        work_alone(earlier)


def progress_bar(total: int) -> Any:
    try:
        from tqdm.auto import tqdm
    except ImportError as error:
        raise ImportError("progress=True needs tqdm: pip install tqdm") from error
    return tqdm(total=total, unit="program")


class Batch:
    """Programs that the threads of this process take from one queue."""

    def __init__(self, problems: list[Problem], advance: Callable[[int], Any] | None) -> None:
        self.problems, self.advance = problems, advance
        self.waiting = deque(range(len(problems)))
        self.results: list[Any] = [None] * len(problems)
        self.most_in_group = 1 + len(problems) // (8 * count_cores())  # so that all end together

    def solve_on(self, threads: Executor) -> list[OptimizeResult]:
        try:
            workers = range(min(len(self.problems), MOST_THREADS))
            for future in [threads.submit(self.work) for _ in workers]:
                future.result()
        finally:
            self.waiting.clear()  # after Ctrl-C, so that the queue does not run on
        return self.results

    @without_helpers()
    def work(self) -> None:
        solvers = defaultdict[int, Solver](partial(Solver, forgets=True))  # by place in a group
        while self.waiting:
            with ExitStack() as locks:
                group, alone = self.take_group(locks, solvers)
                iterate_together(tuple(group.values()))
                for k, job in group.items():
                    self.results[k] = attempt(job.result)
                    if isinstance(program := self.problems[k], QuadraticProgram):
                        program._keep(job)
            for k in alone:
                self.results[k] = attempt(solve_one, self.problems[k])
            if self.advance:
                self.advance(len(group) + len(alone))

    def take_group(
        self, locks: ExitStack, solvers: dict[int, Solver]
    ) -> tuple[dict[int, Job], list[int]]:
        """Jobs by their places, and the places of programs that must be solved one by one."""
        group: dict[int, Job] = {}
        alone: list[int] = []
        entries = 0
        while entries < GROUP_ENTRIES and len(group) < self.most_in_group:
            try:
                problem = self.problems[k := self.waiting.popleft()]
            except IndexError:
                break
            if is_nonlinear(problem):
                return group, [*alone, k]  # the next one is for another thread
            try:
                if not isinstance(problem, QuadraticProgram):
                    group[k] = quadprog_job(solvers[place := len(group)], **problem)
                    if group[k].entries > KEPT_ENTRIES:
                        del solvers[place]
                elif problem._lock.acquire(blocking=False):
                    locks.callback(problem._lock.release)
                    group[k] = problem._job()
            except Exception:  # `solve_one` will say why
                pass
            if k in group:
                entries += max(group[k].entries, LEAST_ENTRIES)
            else:
                alone.append(k)
        return group, alone


@without_helpers()
def solve_one(problem: Problem) -> OptimizeResult:
    if isinstance(problem, QuadraticProgram):
        return problem.solve()
    if is_nonlinear(problem):
        return minimize(**{"method": extrapipm, **problem})
    if isinstance(problem, Mapping):
        return quadprog(**problem)
    raise ValueError(f"programs must hold QuadraticPrograms or dicts, not {type(problem).__name__}")


def is_nonlinear(problem: Problem) -> bool:
    return isinstance(problem, (dict, Mapping)) and "fun" in problem


class Task:
    """One solve, which Dask can neither look into nor take for another that looks the same."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.identity = problem, uuid.uuid4()

    def __call__(self) -> OptimizeResult:
        return solve_one(self.problem)


class AsBytes:
    """A program that reaches another process still pickled."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def __reduce__(self) -> tuple[type[bytes], tuple[bytes]]:
        return bytes, (as_a_pool_pickles(self.problem),)


def as_a_pool_pickles(value: Any) -> bytes:
    from multiprocessing.reduction import ForkingPickler  # slow to import

    return bytes(ForkingPickler.dumps(value))


def solve_pickled(problem: Any) -> OptimizeResult:
    """A process pool breaks as a whole if it cannot unpickle an argument or an exception."""
    try:
        return solve_one(pickle.loads(problem))
    except Exception as error:
        try:
            pickle.loads(as_a_pool_pickles(error))
        except Exception:
            raise RuntimeError(f"{type(error).__name__}: {error}") from error
        raise


def submit(executor: Executor, problem: Problem) -> Future[OptimizeResult]:
    from concurrent.futures import ProcessPoolExecutor  # slow to import

    try:
        if isinstance(executor, ProcessPoolExecutor):
            return executor.submit(solve_pickled, AsBytes(problem))
        return executor.submit(Task(problem))
    except Exception as error:  # such as a callback that cannot be pickled
        failed: Future[OptimizeResult] = Future()
        failed.set_exception(error)
        return failed


def attempt(solve: Callable[..., OptimizeResult], *arguments: Any) -> OptimizeResult:
    try:
        return solve(*arguments)
    except Exception as error:
        message = f"The solve raised {type(error).__name__}: {error}"
        return OptimizeResult(
            x=None, fun=np.nan, success=False, status=NUMERICAL, message=message, error=error
        )
