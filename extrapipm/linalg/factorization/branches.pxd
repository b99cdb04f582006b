from extrapipm.linalg.factorization.supernodes cimport Partition

cdef int divide(Partition partition) except -1
