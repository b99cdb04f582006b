from extrapipm.nlp.active_set cimport ActiveSet
from extrapipm.nlp.point cimport Point
from extrapipm.nlp.system cimport System

cdef Point leave_by_hessian(System system, Point point, double floor, double least_gain)
cdef Point leave_by_values(ActiveSet active_set, Point point, double floor, double least_gain)
