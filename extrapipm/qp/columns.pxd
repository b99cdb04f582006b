from extrapipm.qp.round cimport Round

cdef void sweep_columns(Round state) noexcept nogil
cdef void merge_duplicate_columns(Round state) noexcept nogil
cdef void solve_separable(Round state) noexcept nogil
cdef void substitute_doubletons(Round state) noexcept nogil
cdef void shear_columns(Round state) noexcept nogil
