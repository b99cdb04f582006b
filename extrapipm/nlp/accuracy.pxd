from extrapipm.nlp.optimality cimport OptimalityTest
from extrapipm.nlp.point cimport Point

cdef double limit_of_differences(OptimalityTest test, Point point, double margin, double leeway) noexcept
cdef bint is_acceptable(OptimalityTest test, Point point) except -1
