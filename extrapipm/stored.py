"""The names under which release 0.1 pickled the parts of a `QuadraticProgram`."""

import sys

from extrapipm.inputs import qp

sys.modules["extrapipm.model.qp_input"] = qp
