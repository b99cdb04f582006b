from collections.abc import Callable

from extrapipm.arrays import Array
from extrapipm.nlp.problem import Outcome, Problem, State, Watcher
from extrapipm.options import Options

MESSAGES: dict[int, str]

def solve_nlp(
    problem: Problem,
    options: Options,
    watch: Watcher | None = None,
    warm: tuple[Array, Array] | None = None,
    give_up: Callable[[State], bool] | None = None,
) -> Outcome: ...
