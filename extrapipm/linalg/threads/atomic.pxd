# Counters that threads share. Every operation is sequentially consistent.

cdef extern from * nogil:
    """
    #ifdef _MSC_VER
    #include <intrin.h>
    typedef long Counter;
    #define counter_add(c, n) _InterlockedExchangeAdd(c, n)
    #define counter_swap(c, n) _InterlockedExchange(c, n)
    #define counter_replace(c, old, n) (_InterlockedCompareExchange(c, n, old) == (old))
    #define counter_read(c) _InterlockedOr(c, 0)
    #else
    typedef int Counter;
    #define counter_add(c, n) __atomic_fetch_add(c, n, __ATOMIC_SEQ_CST)
    #define counter_swap(c, n) __atomic_exchange_n(c, n, __ATOMIC_SEQ_CST)
    #define counter_replace(c, old, n) __sync_bool_compare_and_swap(c, old, n)
    #define counter_read(c) __atomic_load_n(c, __ATOMIC_SEQ_CST)
    #endif
    """
    ctypedef int Counter

    int counter_read(Counter* counter) noexcept
    # These two return the value before.
    int counter_add(Counter* counter, int amount) noexcept
    int counter_swap(Counter* counter, int value) noexcept
    # Sets the value only if it is `old`, and says whether it did.
    bint counter_replace(Counter* counter, int old, int value) noexcept
