/* The rule for accepting a pivot, and the table of dense kernels. Matrices are by columns. */

#ifndef EXTRAPIPM_PIVOT_H
#define EXTRAPIPM_PIVOT_H

#include <float.h>
#include <math.h>
#include <stddef.h>

/* Below this, a pivot's reciprocal could overflow in the next product. */
#define SMALLEST_PIVOT 1e-150
/* The least size of a replaced pivot: the square root of the rounding error of scaled data. */
#define REPLACED_PIVOT 1e-8

typedef struct {
    int convex, negative, zero;
} Inertia;

/* The pivot to use, where a quasi-definite matrix would have one with the given sign. */
static inline double accept_pivot(double pivot, int sign, Inertia *inertia) {
    double size = inertia->convex ? pivot * sign : fabs(pivot);
    if (!(size > SMALLEST_PIVOT && size <= DBL_MAX)) {
        inertia->zero++;
        size = fabs(pivot);
        pivot = sign * (size > REPLACED_PIVOT && size <= DBL_MAX ? size : REPLACED_PIVOT);
        if (!inertia->convex) return pivot;
    }
    inertia->negative += pivot < 0;
    return pivot;
}

#define PANEL 128
#define BAND 240

typedef struct {
    void (*gram)(int m, int n, int k, const double *a, ptrdiff_t lda, const double *d, double *c,
                 ptrdiff_t ldc, int overwrite, double *work);
    void (*scatter)(int m, int n, const double *t, ptrdiff_t ldt, const int *place, double *c,
                    ptrdiff_t ldc);
    void (*scatter_gram)(int m, int n, int k, const double *a, ptrdiff_t lda, const double *d,
                         const int *place, double *c, ptrdiff_t ldc, double *work);
    void (*factor)(int m, int n, double *a, ptrdiff_t lda, const signed char *sign, double *d,
                   Inertia *inertia);
    void (*forward)(int m, int n, const double *a, ptrdiff_t lda, double *x);
    void (*backward)(int m, int n, const double *a, ptrdiff_t lda, double *x);
    void (*add_columns)(int m, int n, double alpha, const double *a, ptrdiff_t lda,
                        const double *x, double *y);
    void (*add_dots)(int m, int n, double alpha, const double *a, ptrdiff_t lda, const double *x,
                     double *y);
    void (*add_symmetric)(int n, double alpha, const double *a, const double *x, double *y);
} Kernels;

#endif
