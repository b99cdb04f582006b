/* Compiles kernels.h once for each instruction set, so that one wheel is fast on every machine. */

#include <float.h>
#include <math.h>
#include <stddef.h>
#include <string.h>

#include "pivot.h"

#define SMALLER(a, b) ((a) < (b) ? (a) : (b))

#ifdef __GNUC__
#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 8")
#define PREFETCH(p, ahead) __builtin_prefetch((const void *)((size_t)(p) + 8 * (size_t)(ahead)))
#else
#define INLINE static __forceinline
#define UNROLLED
#define PREFETCH(p, ahead) (void)(ahead)
#endif

/* Any processor: pairs of doubles where the compiler has vector types, and otherwise scalars. */
#define NAME(name) name##_portable
#define TARGET
#define TILE_COLUMNS 4
#ifdef __GNUC__
typedef double pair __attribute__((vector_size(16)));
INLINE pair load_pair(const double *p) {
    pair v;
    memcpy(&v, p, sizeof v);
    return v;
}
INLINE void store_pair(double *p, pair v) { memcpy(p, &v, sizeof v); }
#define VECTOR pair
#define LOAD(p) load_pair(p)
#define STORE(p, v) store_pair(p, v)
#define LANES 2
#define SPLAT(x) ((pair){x, x})
#define LOAD_FIRST(p, count) ((count) == 2 ? LOAD(p) : (pair){*(p), 0})
#define STORE_FIRST(p, count, v) ((count) == 2 ? STORE(p, v) : (void)(*(p) = (v)[0]))
#define SUM(v) ((v)[0] + (v)[1])
#else
#define VECTOR double
#define LOAD(p) (*(p))
#define STORE(p, v) (*(p) = (v))
#define LANES 1
#define SPLAT(x) (x)
#define LOAD_FIRST(p, count) LOAD(p)
#define STORE_FIRST(p, count, v) STORE(p, v)
#define SUM(v) (v)
#endif
#include "kernels.h"

#if defined(__GNUC__) && defined(__x86_64__)
#include <immintrin.h>

typedef double quad __attribute__((vector_size(32)));
static const long long quad_masks[8] = {-1, -1, -1, -1, 0, 0, 0, 0};
#define QUAD_MASK(count) _mm256_loadu_si256((const __m256i *)(quad_masks + 4 - (count)))
#define NAME(name) name##_avx2
#define TARGET __attribute__((target("avx2,fma")))
#define TILE_COLUMNS 4
#define VECTOR quad
#define LOAD (quad)_mm256_loadu_pd
#define STORE _mm256_storeu_pd
#define LANES 4
#define SPLAT(x) (quad)_mm256_set1_pd(x)
#define LOAD_FIRST(p, count) (quad)_mm256_maskload_pd(p, QUAD_MASK(count))
#define STORE_FIRST(p, count, v) _mm256_maskstore_pd(p, QUAD_MASK(count), v)
#define SUM(v) (((v)[0] + (v)[2]) + ((v)[1] + (v)[3]))
#include "kernels.h"

typedef double octet __attribute__((vector_size(64)));
#define OCTET_MASK(count) ((__mmask8)((1u << (count)) - 1))
#define NAME(name) name##_avx512
#define TARGET __attribute__((target("avx512f,avx2,fma")))
#define TILE_COLUMNS 8
#define VECTOR octet
#define LOAD (octet)_mm512_loadu_pd
#define STORE _mm512_storeu_pd
#define LANES 8
#define SPLAT(x) (octet)_mm512_set1_pd(x)
#define LOAD_FIRST(p, count) (octet)_mm512_maskz_loadu_pd(OCTET_MASK(count), p)
#define STORE_FIRST(p, count, v) _mm512_mask_storeu_pd(p, OCTET_MASK(count), v)
#define SUM(v) _mm512_reduce_add_pd(v)
#include "kernels.h"

static int widest_lanes(void) {
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return 2;
    return __builtin_cpu_supports("avx512f") ? 8 : 4;
}
#define KERNELS_FOR(lanes) \
    ((lanes) >= 8 ? kernels_avx512 : (lanes) >= 4 ? kernels_avx2 : kernels_portable)
#else
static int widest_lanes(void) { return 2; }
#define KERNELS_FOR(lanes) kernels_portable
#endif
