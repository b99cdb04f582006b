"""Stand-ins for CasADi's `nlpsol` and `Opti`."""

from extrapipm.interop.casadi._nlpsol import nlpsol
from extrapipm.interop.casadi._opti import Opti

__all__ = ["Opti", "nlpsol"]
