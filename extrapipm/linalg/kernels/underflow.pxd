# Where the diagonal dominates, the entries of a factor fall off until they are subnormal. They are
# then far below any rounding error, but an x86 processor takes a hundred times longer over each.

cdef extern from * nogil:
    """
    #if defined(__SSE2__) || defined(_M_X64)
    #include <xmmintrin.h>
    static inline unsigned flush_subnormals(void) {
        unsigned mode = _mm_getcsr();
        _mm_setcsr(mode | _MM_FLUSH_ZERO_ON);
        return mode;
    }
    #define restore_subnormals(mode) _mm_setcsr(mode)
    #else
    #define flush_subnormals() 0u
    #define restore_subnormals(mode) (void)(mode)
    #endif
    """
    # Round this thread's subnormal results to zero, and return its earlier mode.
    unsigned int flush_subnormals() noexcept
    void restore_subnormals(unsigned int mode) noexcept
