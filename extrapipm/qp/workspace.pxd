cimport cython

from extrapipm.linalg.kkt cimport KKTSolver
from extrapipm.linalg.memory cimport Arena
from extrapipm.path.arcs cimport Arcs
from extrapipm.path.limits cimport Limits
from extrapipm.path.newton cimport NewtonSystem
from extrapipm.path.series cimport Series
from extrapipm.qp.active_set cimport ActiveSet
from extrapipm.qp.iterate cimport QPIterate
from extrapipm.qp.presolve cimport Presolve
from extrapipm.qp.resolution cimport Resolution
from extrapipm.qp.scaling cimport Scaled

cpdef enum:
    PASSES = 3  # of each kind of equilibration; more save no iterations


@cython.final
cdef class Workspace:
    cdef readonly Scaled program
    cdef readonly Limits limits
    cdef readonly KKTSolver kkt
    cdef readonly NewtonSystem system
    cdef readonly Series series
    cdef readonly QPIterate point, previous
    cdef QPIterate trial, best
    cdef ActiveSet active_set
    cdef Resolution resolution
    cdef Arcs arcs  # of the last run that had any
    cdef double* direction
    cdef bint is_scaled, has_new_matrices, is_known_convex
    cdef double concavity  # how far below zero single precision may have put an eigenvalue of H
    # With no inequality the matrix depends only on the proximal terms, so its factors are kept.
    cdef double factored_primal, factored_dual

    cdef int scale(self) except -1 nogil
    cdef int update(self, Presolve presolve) except -1
    cdef int recycle(self, Presolve presolve) except -1
    cdef void forget_factors(self) noexcept nogil
    cdef bint has_drifted(self) noexcept nogil
    cdef int is_convex(self) except -1 nogil
