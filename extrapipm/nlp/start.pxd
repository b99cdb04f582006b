from extrapipm.nlp.point cimport Point
from extrapipm.nlp.scaled cimport ScaledProblem
from extrapipm.nlp.system cimport System

cdef Point pushed_start(ScaledProblem scaled, bint is_cold)
cdef Point first_point(ScaledProblem scaled, object warm)
cdef Point enlarged_start(ScaledProblem scaled, Point first, const double* step)
cdef Point restart_near(System system, Point start)
cdef Point restart(System system, Point point)
