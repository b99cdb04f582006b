"""How a run ended. The numbers are public: they are `result.status`."""

from typing import Final

SOLVED: Final = 0
LIMIT: Final = 1
INFEASIBLE: Final = 2
UNBOUNDED: Final = 3
NUMERICAL: Final = 4
STOPPED: Final = 99
