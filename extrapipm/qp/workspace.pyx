"""What a solve needs that depends only on the matrices, and so serves the next solve too."""

cimport cython
from libc.math cimport sqrt
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from extrapipm.core cimport cost
from extrapipm.core.gil cimport reacquire, release_if_long
from extrapipm.linalg.matrix cimport sparse_matrix
from extrapipm.linalg.memory cimport doubles
from extrapipm.qp.iterate cimport new_iterate
from extrapipm.qp.program cimport Program
from extrapipm.qp.rows cimport Row, diagonal_entry, row_of

from extrapipm.linalg import backends
from extrapipm.linalg.factorization.dense import DenseSolver

# H counts as convex if it is so with this share of each diagonal entry added, and the second
# share of the largest. A covariance matrix that was rounded to eight digits needs that much.
cdef double OWN_ROUNDING = 1e-7, SHARED_ROUNDING = 1e-13
# The first share for a matrix computed in single precision, times the root of the length of a row.
cdef double SINGLE_ROUNDING = 2e-6
cdef double DRIFT = 1e6  # how far the sizes of later data may be from those that the units were chosen for
cdef double DETACHED = -1e30  # a row with this diagonal entry has no effect on the variables


cdef bint is_tiny(Scaled program, Limits limits) noexcept:
    """Whether even the analysis of a sparse matrix would cost more than a run with a dense one."""
    cdef double size = program.n + limits.equal_count
    cdef double condensed = program.A.size * (1 - limits.equal_count / max(<double>program.m, 1))
    cdef double dense = cost.over_a_run(cost.dense_factor(size, condensed * program.n / 2),
                                        cost.dense_solve(size, condensed))
    return dense <= cost.analysis(program.n + program.m, program.H.size / 2 + program.A.size) and size < 100


cdef KKTSolver analyse(Scaled program, Limits limits, str name):
    if name == "auto" and is_tiny(program, limits):
        return DenseSolver(program.H, program.A, limits.is_equality[:program.m])
    return backends.analyse(program.H, program.A, convex=True, name=name, equalities=limits.equalities)


@cython.final
@cython.no_gc
cdef class Workspace:
    def __cinit__(self, Presolve presolve not None, str linear_solver, int passes=PASSES, units=None, bint defers=False,
                  origin=None):
        """`passes` and `units` are as for `Scaled.choose_units`. If it `defers` the scaling, which
        needs no GIL, `scale` comes next.
        """
        cdef Scaled program = Scaled.__new__(Scaled)
        cdef const double* given = NULL if units is None else doubles(units, presolve.n)
        program.take(presolve, NULL if origin is None else doubles(origin, presolve.n))
        cdef void* thread = release_if_long(program.H.size + program.A.size + program.n)
        self.is_scaled = thread != NULL or not defers
        if self.is_scaled:
            program.choose_units(passes, given)
        else:
            program.read_vectors()
        reacquire(thread)
        cdef Limits limits = Limits.__new__(Limits)
        cdef Arena arena = limits.arena
        limits.fill(program.n, program.n + program.m, program.low, program.high)
        self.program, self.limits, self.kkt = program, limits, analyse(program, limits, linear_solver)
        self.system = NewtonSystem(limits, self.kkt)
        self.series = Series(self.system)
        self.point, self.previous = new_iterate(program, limits, arena), new_iterate(program, limits, arena)
        self.trial, self.best = new_iterate(program, limits, arena), new_iterate(program, limits, arena)
        self.resolution = Resolution.__new__(Resolution, program)
        self.active_set = ActiveSet.__new__(ActiveSet, self.system, self.trial, self.resolution)
        self.direction = arena.doubles(limits.size)

    cdef int scale(self) except -1 nogil:
        """Say whether the limits are still the same ones, as they are unless one has overflowed."""
        if self.is_scaled:
            return True
        self.is_scaled = True
        self.program.choose_units(PASSES, NULL)
        self.kkt.read_values()
        return self.limits.reload(self.program.low, self.program.high)

    cdef int update(self, Presolve presolve) except -1:
        """Take new data, and say whether they fit. If not, the workspace is of no more use."""
        cdef Program old = self.program.presolve.last.program, new = presolve.last.program
        if not (self.is_scaled and presolve.keeps_the_same(self.program.presolve)):
            return False
        if new.H is not old.H or new.A is not old.A:
            if not self.program.load_matrices(presolve):
                return False
            self.program.rescale()
            self.kkt.read_values()
            self.has_new_matrices = True
            self.is_known_convex &= new.H is old.H
            self.forget_factors()
        self.program.presolve = presolve
        self.program.read_vectors()
        self.program.take_sizes()
        return self.limits.reload(self.program.low, self.program.high)

    cdef int recycle(self, Presolve presolve) except -1:
        """Become what a new workspace that defers would be, and say whether that was possible.

        Only a tiny program gains, and only its back end does not depend on its values.
        """
        if not (is_tiny(self.program, self.limits) and presolve.keeps_the_same(self.program.presolve)
                and self.program.load_matrices(presolve)):
            return False
        self.program.presolve = presolve
        self.program.forget_units()
        self.program.read_vectors()
        self.is_scaled = self.has_new_matrices = self.is_known_convex = self.concavity = 0
        self.forget_factors()
        return self.limits.reload(self.program.low, self.program.high)

    cdef void forget_factors(self) noexcept nogil:
        self.active_set.forget()
        self.factored_primal = 0

    cdef bint has_drifted(self) noexcept nogil:
        """Whether the data have changed too much for the units that were chosen at first."""
        cdef double primal = self.program.primal_size, dual = self.program.dual_size
        return self.has_new_matrices or not (1 / DRIFT < min(primal, dual) and max(primal, dual) < DRIFT)

    cdef int is_convex(self) except -1 nogil:
        """Whether H is semidefinite. Unless its diagonal dominates, this takes a factorization."""
        cdef double own
        if self.is_known_convex or self.program.is_diagonally_dominant():
            self.is_known_convex = True
        elif self.program.curvature_size > 0:
            self.forget_factors()
            own = OWN_ROUNDING
            if is_single_precision(self.program):
                own = SINGLE_ROUNDING * sqrt(self.program.H.size / <double>self.program.n)
            self.concavity = (own > OWN_ROUNDING) * own * self.program.curvature_size
            self.kkt.nfactor = self.kkt.nfactor + 1
            if self.program.m and self.kkt.factor_cost > cost.analysis(0, self.program.H.size):
                self.is_known_convex = is_semidefinite_alone(self.program, own)
            else:
                self.is_known_convex = is_semidefinite(self.program, self.kkt, own)
        return self.is_known_convex


cdef bint is_single_precision(Program program) noexcept nogil:
    """Whether the entries of H have the 24 bits of a float32, and need them, as short integers do
    not. Averaging the two triangles adds up to two bits, and the diagonal may have had a ridge added.
    """
    cdef int i, k
    cdef uint64_t bits, used = 0, beyond = (1 << 27) - 1
    cdef Row row
    for i in range(program.n):
        row = row_of(program.H, i, program.counting)
        for k in range(row.count):
            memcpy(&bits, row.value + k, 8)
            used |= bits * (row.column[k] != i)
        if used & beyond:
            return False
    return used >> 27 & 15 != 0


cdef int is_semidefinite_alone(Scaled program, double own) except -1 with gil:
    cdef KKTSolver kkt = backends.analyse(program.H, sparse_matrix(0, program.n, 0), convex=True)
    with nogil:
        return is_semidefinite(program, kkt, own)


cdef int is_semidefinite(Scaled program, KKTSolver kkt, double own) except -1 nogil:
    cdef int i
    for i in range(kkt.n):
        kkt.shift[i] = own * diagonal_entry(program.H, i) + SHARED_ROUNDING * program.curvature_size
    for i in range(kkt.n, kkt.n + kkt.m):
        kkt.shift[i] = DETACHED
    kkt.decompose()
    return kkt.negative == kkt.m and kkt.zero == 0
