/* Loops that reduce vectors to a few numbers. A compiler may not reorder such sums, so they are
 * written on short vectors, of the widest kind that needs no choice of kernels at import. */

#ifndef EXTRAPIPM_LANES_H
#define EXTRAPIPM_LANES_H

#include <math.h>
#include <string.h>

#if defined(__GNUC__) && !defined(__clang__) && defined(__x86_64__) && defined(__GLIBC__)
#define VECTORIZED __attribute__((target_clones("avx2", "default"))) static
#define WIDTH 4
#else
#define VECTORIZED static
#define WIDTH 2
#endif

#ifdef __GNUC__
typedef double lanes __attribute__((vector_size(8 * WIDTH), aligned(8), may_alias));
typedef long long lane_bits __attribute__((vector_size(8 * WIDTH)));
#define LANE(v, l) (v)[l]
#define CHOOSE(test, a, b) \
    ((lanes)(((lane_bits)(test) & (lane_bits)(a)) | (~(lane_bits)(test) & (lane_bits)(b))))
#define ABS(v) ((lanes)((lane_bits)(v) & 0x7FFFFFFFFFFFFFFFLL))
#if WIDTH == 4
#define PART(p, count) ((lanes){(p)[0], (count) > 1 ? (p)[1] : 0, (count) > 2 ? (p)[2] : 0, 0})
#else
#define PART(p, count) ((lanes){(p)[0], 0})
#endif
#else
#undef WIDTH
#define WIDTH 1
typedef double lanes;
#define LANE(v, l) (v)
#define CHOOSE(test, a, b) ((test) ? (a) : (b))
#define ABS(v) fabs(v)
#define PART(p, count) (*(p))
#endif

#define ZEROS ((lanes){0})
#define HIGHER(old, value) CHOOSE((value) > (old), value, old) /* it passes over NaN */

/* Runs the statements on each piece of vectors of `size` entries. AT(v) is the piece of v, with
 * zeros after its end. */
#define AT(v) (count == WIDTH ? *(const lanes *)((v) + first) : PART((v) + first, count))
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
