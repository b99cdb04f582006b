/* Loops that reduce vectors to a few numbers. A compiler may not reorder such sums, so they are
 * written on short vectors, of the widest kind that needs no choice of kernels at import. MSVC has
 * no operators on vectors, so the loops use PLUS, TIMES and the like. */

#ifndef EXTRAPIPM_LANES_H
#define EXTRAPIPM_LANES_H

#include <math.h>

#if defined(__GNUC__) && !defined(__clang__) && defined(__x86_64__) && defined(__GLIBC__)
#define VECTORIZED __attribute__((target_clones("avx2", "default"))) static
#define WIDTH 4
typedef double lanes __attribute__((vector_size(8 * WIDTH), aligned(8), may_alias));
typedef long long lane_bits __attribute__((vector_size(8 * WIDTH)));
#define ZEROS ((lanes){0})
#define WHOLE(p) (*(const lanes *)(p))
#define PART(p, count) ((lanes){(p)[0], (count) > 1 ? (p)[1] : 0, (count) > 2 ? (p)[2] : 0, 0})
#define LANE(v, l) (v)[l]
#define PLUS(a, b) ((a) + (b))
#define MINUS(a, b) ((a) - (b))
#define TIMES(a, b) ((a) * (b))
#define OVER(a, b) ((a) / (b))
#define GREATER(a, b) ((a) > (b))
#define EQUAL(a, b) ((a) == (b))
#define ABS(v) ((lanes)((lane_bits)(v) & 0x7FFFFFFFFFFFFFFFLL))
#define CHOOSE(test, a, b) \
    ((lanes)(((lane_bits)(test) & (lane_bits)(a)) | (~(lane_bits)(test) & (lane_bits)(b))))
#else
#include "pair.h"
#define VECTORIZED static
#define WIDTH 2
typedef pair lanes;
#define ZEROS pair_splat(0)
#define WHOLE pair_load
#define PART(p, count) pair_load_first(p)
#define LANE(v, l) ((l) ? pair_second(v) : pair_first(v))
#define PLUS pair_add
#define MINUS pair_sub
#define TIMES pair_mul
#define OVER pair_div
#define GREATER pair_greater
#define EQUAL pair_equal
#define ABS pair_abs
#define CHOOSE pair_choose
#endif

#define HIGHER(old, value) CHOOSE(GREATER(value, old), value, old) /* it passes over NaN */

/* Runs the statements on each piece of vectors of `size` entries. AT(v) is the piece of v, with
 * zeros after its end. */
#define AT(v) (count == WIDTH ? WHOLE((v) + first) : PART((v) + first, count))
#define BY_LANES(size, ...)                                   \
    do {                                                      \
        int first = 0;                                        \
        for (; first + WIDTH <= (size); first += WIDTH) {     \
            const int count = WIDTH;                          \
            __VA_ARGS__                                       \
        }                                                     \
        if (first < (size)) {                                 \
            const int count = ((size) - first) % WIDTH;       \
            __VA_ARGS__                                       \
        }                                                     \
    } while (0)

static inline double lane_total(const lanes *v) {
    double sum = LANE(*v, 0);
    for (int l = 1; l < WIDTH; l++) sum += LANE(*v, l);
    return sum;
}

static inline double lane_highest(const lanes *v) {
    double most = LANE(*v, 0);
    for (int l = 1; l < WIDTH; l++) most = LANE(*v, l) > most ? LANE(*v, l) : most;
    return most;
}

#endif
