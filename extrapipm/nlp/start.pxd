from extrapipm.nlp.point cimport Point
from extrapipm.nlp.scaled cimport ScaledProblem
from extrapipm.nlp.system cimport System

cdef Point first_point(ScaledProblem scaled, object warm)
cdef Point before_push(ScaledProblem scaled, Point first, double f)
cdef double total_violation(Point point) noexcept
cdef Point restart_near(System system, Point start)
cdef Point restart(System system, Point point)
cdef Point with_moderate_multipliers(System system, Point point, double mu)
cdef int fit_multipliers(System system, Point point) except -1
