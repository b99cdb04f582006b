from extrapipm.nlp.point cimport Point
from extrapipm.nlp.system cimport System

cdef Point with_moderate_multipliers(System system, Point point, double mu)
cdef int fit_multipliers(System system, Point point, bint is_first=*) except -1
