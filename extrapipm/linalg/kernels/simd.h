/* Compiles kernels.h once for each instruction set, so that one wheel is fast on every machine. */

#include <float.h>
#include <math.h>
#include <stddef.h>

#include "../../core/pair.h"
#include "pivot.h"

#define SMALLER(a, b) ((a) < (b) ? (a) : (b))
/* A hint may lie outside the array, where a pointer may not. */
#define ADDRESS(p, ahead) ((const char *)((size_t)(p) + 8 * (size_t)(ahead)))

#ifdef _MSC_VER
#include <intrin.h>
#define INLINE static __forceinline
#define UNROLLED
#ifdef IS_X86
#define PREFETCH(p, ahead) _mm_prefetch(ADDRESS(p, ahead), _MM_HINT_T0)
#else
#define PREFETCH(p, ahead) (void)(ahead)
#endif
#else
#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 8")
#define PREFETCH(p, ahead) __builtin_prefetch(ADDRESS(p, ahead))
#endif

/* SSE2, NEON or plain C. MUL_ADD is c + a b, and MUL_SUB is c - a b. */
#define NAME(name) name##_pairs
#define TARGET
#define VECTOR pair
#define LANES 2
#define SPLAT pair_splat
#define LOAD pair_load
#define STORE pair_store
#define LOAD_FIRST(p, count) ((count) == 2 ? pair_load(p) : pair_load_first(p))
#define STORE_FIRST(p, count, v) ((count) == 2 ? pair_store(p, v) : (void)(*(p) = pair_first(v)))
#define ADD pair_add
#define MUL pair_mul
#define SUM pair_sum
#ifdef IS_ARM
#define TILE_COLUMNS 8 /* it has 32 registers */
#define MUL_ADD(a, b, c) vfmaq_f64(c, a, b)
#define MUL_SUB(a, b, c) vfmsq_f64(c, a, b)
#else
#define TILE_COLUMNS 4
#define MUL_ADD(a, b, c) pair_add(c, pair_mul(a, b))
#define MUL_SUB(a, b, c) pair_sub(c, pair_mul(a, b))
#endif
#include "kernels.h"

#ifdef IS_X86
#include <immintrin.h>

#if defined(__GNUC__) || defined(__clang__)
#define ALLOW(instructions) __attribute__((target(instructions)))
#else
#define ALLOW(instructions) /* MSVC allows every intrinsic anywhere */
#endif

static const long long quad_masks[8] = {-1, -1, -1, -1, 0, 0, 0, 0};
#define QUAD_MASK(count) _mm256_loadu_si256((const __m256i *)(quad_masks + 4 - (count)))
#define NAME(name) name##_avx2
#define TARGET ALLOW("avx2,fma")
#define TILE_COLUMNS 4
#define VECTOR __m256d
#define LANES 4
#define SPLAT _mm256_set1_pd
#define LOAD _mm256_loadu_pd
#define STORE _mm256_storeu_pd
#define LOAD_FIRST(p, count) _mm256_maskload_pd(p, QUAD_MASK(count))
#define STORE_FIRST(p, count, v) _mm256_maskstore_pd(p, QUAD_MASK(count), v)
#define ADD _mm256_add_pd
#define MUL _mm256_mul_pd
#define SUM(v) pair_sum(pair_add(_mm256_castpd256_pd128(v), _mm256_extractf128_pd(v, 1)))
#define MUL_ADD _mm256_fmadd_pd
#define MUL_SUB _mm256_fnmadd_pd
#include "kernels.h"

#define OCTET_MASK(count) ((__mmask8)((1u << (count)) - 1))
#define NAME(name) name##_avx512
#define TARGET ALLOW("avx512f,avx2,fma")
#define TILE_COLUMNS 8
#define VECTOR __m512d
#define LANES 8
#define SPLAT _mm512_set1_pd
#define LOAD _mm512_loadu_pd
#define STORE _mm512_storeu_pd
#define LOAD_FIRST(p, count) _mm512_maskz_loadu_pd(OCTET_MASK(count), p)
#define STORE_FIRST(p, count, v) _mm512_mask_storeu_pd(p, OCTET_MASK(count), v)
#define ADD _mm512_add_pd
#define MUL _mm512_mul_pd
#define SUM _mm512_reduce_add_pd
#define MUL_ADD _mm512_fmadd_pd
#define MUL_SUB _mm512_fnmadd_pd
#include "kernels.h"

#ifdef _MSC_VER
/* The processor must have the instructions, and the system must save their registers. */
ALLOW("xsave") static int widest_lanes(void) {
    enum { FMA = 1 << 12, OSXSAVE = 1 << 27, AVX2 = 1 << 5, AVX512F = 1 << 16 };
    enum { YMM_STATE = 0x06, ZMM_STATE = 0xE6 };
    int highest[4], basic[4], extended[4];
    __cpuid(highest, 0);
    __cpuid(basic, 1);
    if (highest[0] < 7 || !(basic[2] & FMA) || !(basic[2] & OSXSAVE)) return 2;
    __cpuidex(extended, 7, 0);
    unsigned long long saved = _xgetbv(0);
    if (!(extended[1] & AVX2) || (saved & YMM_STATE) != YMM_STATE) return 2;
    return extended[1] & AVX512F && (saved & ZMM_STATE) == ZMM_STATE ? 8 : 4;
}
#else
static int widest_lanes(void) {
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return 2;
    return __builtin_cpu_supports("avx512f") ? 8 : 4;
}
#endif
#define KERNELS_FOR(lanes) ((lanes) >= 8 ? kernels_avx512 : (lanes) >= 4 ? kernels_avx2 : kernels_pairs)
#else
static int widest_lanes(void) { return 2; }
#define KERNELS_FOR(lanes) kernels_pairs
#endif
