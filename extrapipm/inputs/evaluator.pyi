from collections.abc import Callable
from typing import Any

from numpy.typing import NDArray

from extrapipm.arrays import Array
from extrapipm.inputs.calls import Call
from extrapipm.nlp.problem import AnyMatrix

class Evaluator:
    fun: Call
    jac: Call | None
    size: int
    differenced: Callable[[Array], AnyMatrix] | None
    leader: Evaluator | None  # the objective, if it must run at a point before this is asked there
    is_guarded: bool  # whether it may be called only where keep_feasible holds
    on_probe: Callable[[Array, float], None] | None
    nfev: int
    njev: int
    most_calls: float
    is_out_of_calls: bool
    call_key: bytes | None  # the point at which `fun` last ran
    value_key: bytes | None
    jacobian_key: bytes | None
    last_value: Array
    last_jacobian: AnyMatrix
    def count_calls(self, count: int) -> int: ...
    def run_objective(self, x: NDArray[Any], key: bytes) -> int:
        """A model that keeps state answers for the point at which its objective last ran."""
    def call(self, x: NDArray[Any], key: bytes) -> Any: ...
    def read(self, output: Any) -> Array: ...
    def value(self, x: Array) -> Array: ...
    def probe(self, x: NDArray[Any]) -> NDArray[Any]:
        """The value at a point of a difference, or NaN if keep_feasible forbids it."""
    def read_probe(self, x: NDArray[Any], output: Any) -> NDArray[Any]: ...
    def given_jacobian(self, x: Array) -> AnyMatrix: ...
    def jacobian(self, x: Array) -> AnyMatrix:
        """The user's has a column for each variable, and differences for each free one."""
