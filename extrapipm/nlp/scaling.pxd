from extrapipm.nlp.point cimport Point
from extrapipm.nlp.scaled cimport ScaledProblem

cdef int choose_scales(ScaledProblem scaled, Point point) except -1
