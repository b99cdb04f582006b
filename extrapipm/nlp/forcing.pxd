from extrapipm.nlp.point cimport Point
from extrapipm.nlp.scaled cimport ScaledProblem

cdef bint accept_forced_rows(ScaledProblem scaled, Point point) noexcept
