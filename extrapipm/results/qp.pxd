from extrapipm.inputs.qp cimport Inputs
from extrapipm.qp.solver cimport Outcome

cpdef object describe(Inputs inputs, Outcome outcome, object remark=*)
