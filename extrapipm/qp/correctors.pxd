from extrapipm.path.newton cimport NewtonSystem
from extrapipm.path.step cimport Lengths
from extrapipm.qp.iterate cimport QPIterate

cdef int recentre(NewtonSystem system, QPIterate point, QPIterate scratch, double* direction, double target,
                  double enough, Lengths* steps) except -1 nogil
