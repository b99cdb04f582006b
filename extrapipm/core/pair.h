/* Two doubles in one register, with the instructions that every 64-bit x86 or Arm processor has.
 * MSVC has no operators on vectors, so everything is an intrinsic. */

#ifndef EXTRAPIPM_PAIR_H
#define EXTRAPIPM_PAIR_H

#include <math.h>

#if defined(__x86_64__) || defined(_M_X64)
#define IS_X86
#include <emmintrin.h>
typedef __m128d pair;
#define pair_splat _mm_set1_pd
#define pair_load _mm_loadu_pd
#define pair_load_first _mm_load_sd
#define pair_store _mm_storeu_pd
#define pair_first _mm_cvtsd_f64
#define pair_add _mm_add_pd
#define pair_sub _mm_sub_pd
#define pair_mul _mm_mul_pd
#define pair_div _mm_div_pd
#define pair_greater _mm_cmpgt_pd
#define pair_equal _mm_cmpeq_pd
#define pair_abs(v) _mm_andnot_pd(_mm_set1_pd(-0.0), v)
static inline double pair_second(pair v) { return _mm_cvtsd_f64(_mm_unpackhi_pd(v, v)); }
static inline pair pair_choose(pair test, pair a, pair b) {
    return _mm_or_pd(_mm_and_pd(test, a), _mm_andnot_pd(test, b));
}

#elif defined(__aarch64__) || defined(_M_ARM64)
#define IS_ARM
#include <arm_neon.h>
typedef float64x2_t pair;
#define pair_splat vdupq_n_f64
#define pair_load vld1q_f64
#define pair_load_first(p) vcombine_f64(vld1_f64(p), vdup_n_f64(0))
#define pair_store vst1q_f64
#define pair_first(v) vgetq_lane_f64(v, 0)
#define pair_second(v) vgetq_lane_f64(v, 1)
#define pair_add vaddq_f64
#define pair_sub vsubq_f64
#define pair_mul vmulq_f64
#define pair_div vdivq_f64
#define pair_greater vcgtq_f64
#define pair_equal vceqq_f64
#define pair_abs vabsq_f64
#define pair_choose vbslq_f64

#else /* plain C, for any other processor */
typedef struct {
    double first, second;
} pair;
static inline pair pair_splat(double x) { return (pair){x, x}; }
static inline pair pair_load(const double *p) { return (pair){p[0], p[1]}; }
static inline pair pair_load_first(const double *p) { return (pair){p[0], 0}; }
static inline void pair_store(double *p, pair v) { p[0] = v.first, p[1] = v.second; }
#define pair_first(v) (v).first
#define pair_second(v) (v).second
#define PAIR_OPERATOR(name, op) \
    static inline pair name(pair a, pair b) { return (pair){a.first op b.first, a.second op b.second}; }
PAIR_OPERATOR(pair_add, +)
PAIR_OPERATOR(pair_sub, -)
PAIR_OPERATOR(pair_mul, *)
PAIR_OPERATOR(pair_div, /)
PAIR_OPERATOR(pair_greater, >)
PAIR_OPERATOR(pair_equal, ==)
static inline pair pair_abs(pair v) { return (pair){fabs(v.first), fabs(v.second)}; }
static inline pair pair_choose(pair test, pair a, pair b) {
    return (pair){test.first ? a.first : b.first, test.second ? a.second : b.second};
}
#endif

static inline double pair_sum(pair v) { return pair_first(v) + pair_second(v); }

#endif
