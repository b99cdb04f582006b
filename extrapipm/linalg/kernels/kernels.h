/* Dense kernels for blocks too small to repay a BLAS call, which packs its operands, takes a lock
 * and may wake threads. simd.h includes this file once for each instruction set, and blocks.pxd
 * says what each kernel computes. An INLINE function is called with constant counts, so that its
 * loops unroll and its arrays live in registers. */

#define ZERO SPLAT(0.0)
#define TILE_ROWS (3 * LANES)

TARGET INLINE VECTOR NAME(stream)(const double *a, ptrdiff_t ahead) {
    PREFETCH(a, ahead);
    return LOAD(a);
}

/* c -= a b', on `vectors` vectors of rows, the last of which has `tail` entries. */
TARGET INLINE void NAME(tile)(int vectors, int columns, int tail, int n, int k, const double *a,
                              ptrdiff_t lda, const double *b, double *c, ptrdiff_t ldc,
                              int overwrite) {
    VECTOR sum[TILE_COLUMNS][3], row[3];
    int last = vectors - 1;
    UNROLLED for (int j = 0; j < columns; j++)
        UNROLLED for (int v = 0; v < vectors; v++) {
            sum[j][v] = ZERO;
            if (k >= PANEL / 2) PREFETCH(c, j * ldc + v * LANES + LANES - 1);
        }
    for (int l = 0; l < k; l++, a += lda, b += TILE_COLUMNS) {
        UNROLLED for (int v = 0; v < last; v++) row[v] = LOAD(a + v * LANES);
        row[last] = tail == LANES ? LOAD(a + last * LANES) : LOAD_FIRST(a + last * LANES, tail);
        UNROLLED for (int j = 0; j < columns; j++)
            UNROLLED for (int v = 0; v < vectors; v++)
                sum[j][v] = MUL_SUB(row[v], SPLAT(b[j]), sum[j][v]);
    }
    UNROLLED for (int j = 0; j < columns; j++) {
        if (j >= n) break;
        UNROLLED for (int v = 0; v < vectors; v++) {
            double *to = c + j * ldc + v * LANES;
            if (v < last || tail == LANES)
                STORE(to, overwrite ? sum[j][v] : ADD(sum[j][v], LOAD(to)));
            else
                STORE_FIRST(to, tail, overwrite ? sum[j][v] : ADD(sum[j][v], LOAD_FIRST(to, tail)));
        }
    }
}

TARGET INLINE void NAME(tiles)(int columns, int m, int n, int k, const double *a, ptrdiff_t lda,
                               ptrdiff_t step, const double *b, double *c, ptrdiff_t ldc,
                               int overwrite) {
    for (; m >= TILE_ROWS; m -= TILE_ROWS, a += step, c += TILE_ROWS)
        NAME(tile)(3, columns, LANES, n, k, a, lda, b, c, ldc, overwrite);
    if (m > 2 * LANES)
        NAME(tile)(3, columns, m - 2 * LANES, n, k, a, lda, b, c, ldc, overwrite);
    else if (m > LANES)
        NAME(tile)(2, columns, m - LANES, n, k, a, lda, b, c, ldc, overwrite);
    else if (m > 0)
        NAME(tile)(1, columns, m, n, k, a, lda, b, c, ldc, overwrite);
}

/* c -= a diag(d) b', for at most TILE_COLUMNS columns of c. Tiles of a are `step` apart. */
TARGET static void NAME(strip)(int m, int n, int k, const double *a, ptrdiff_t lda, ptrdiff_t step,
                               const double *b, ptrdiff_t ldb, const double *d, double *c,
                               ptrdiff_t ldc, int overwrite) {
    VECTOR aligned[PANEL * TILE_COLUMNS / LANES];
    double *scaled = (double *)aligned;
    for (int l = 0; l < k; l++) {
        PREFETCH(b + l * ldb, 2 * TILE_COLUMNS - 1);
        UNROLLED for (int j = 0; j < TILE_COLUMNS; j += LANES)
            STORE(scaled + l * TILE_COLUMNS + j,
                  j < n ? MUL(LOAD_FIRST(b + l * ldb + j, SMALLER(n - j, LANES)), SPLAT(d[l]))
                        : ZERO);
    }
    if (n > TILE_COLUMNS / 2)
        NAME(tiles)(TILE_COLUMNS, m, n, k, a, lda, step, scaled, c, ldc, overwrite);
    else
        NAME(tiles)(TILE_COLUMNS / 2, m, n, k, a, lda, step, scaled, c, ldc, overwrite);
}

/* Copies a by tiles, so that each is read in one aligned run. */
TARGET static void NAME(pack)(int m, int k, const double *a, ptrdiff_t lda, double *packed) {
    for (int l = 0; l < k; l++)
        for (int i = 0; i < m; i += LANES) {
            PREFETCH(a + l * lda + i, lda);
            STORE(packed + i / TILE_ROWS * TILE_ROWS * k + l * TILE_ROWS + i % TILE_ROWS,
                  LOAD_FIRST(a + l * lda + i, SMALLER(m - i, LANES)));
        }
}

TARGET INLINE void NAME(scatter_columns)(int columns, int m, const double *t, ptrdiff_t ldt,
                                         const int *place, const int *column, double *c,
                                         ptrdiff_t ldc, ptrdiff_t ahead) {
    double *to[4];
    UNROLLED for (int j = 0; j < columns; j++) to[j] = c + column[j] * ldc;
    for (int i = 0; i < m;) {
        int row = place[i];
        if (i + LANES <= m && place[i + LANES - 1] == row + LANES - 1) {
            UNROLLED for (int j = 0; j < columns; j++)
                STORE(to[j] + row, ADD(NAME(stream)(to[j] + row, ahead), LOAD(t + j * ldt + i)));
            i += LANES;
        } else {
            UNROLLED for (int j = 0; j < columns; j++) to[j][row] += t[j * ldt + i];
            i++;
        }
    }
}

/* Calls STEP(count) on columns j to j + count, until all n are done. */
#define BY_FOURS(STEP)                     \
    int j = 0;                             \
    for (; j + 4 <= n; j += 4) STEP(4);    \
    if (n - j == 3) STEP(3);               \
    else if (n - j == 2) STEP(2);          \
    else if (n - j == 1) STEP(1)

TARGET static void NAME(scatter)(int m, int n, const double *t, ptrdiff_t ldt, const int *place,
                                 double *c, ptrdiff_t ldc) {
#define STEP(count)                                                                        \
    NAME(scatter_columns)(count, m - j, t + j * ldt + j, ldt, place + j, place + j, c, ldc, \
                          j + 4 < n ? (place[j + 4] - place[j]) * ldc : 0)
    BY_FOURS(STEP);
#undef STEP
}

/* Scatters one strip. `column` has the places of this strip and of `later` columns after it. */
TARGET static void NAME(scatter_strip)(int m, int n, const double *t, const int *place,
                                       const int *column, int later, double *c, ptrdiff_t ldc) {
#define STEP(count)                                                                \
    NAME(scatter_columns)(count, m, t + j * BAND, BAND, place, column + j, c, ldc, \
                          j < later ? (column[j + n] - column[j]) * ldc : 0)
    BY_FOURS(STEP);
#undef STEP
}

/* With `place`, each strip is scattered while it is still in the fastest cache. */
TARGET INLINE void NAME(strips)(int m, int n, int k, const double *a, ptrdiff_t lda, const double *d,
                                const int *place, double *c, ptrdiff_t ldc, int overwrite,
                                double *work) {
    VECTOR aligned[BAND * TILE_COLUMNS / LANES];
    double *t = (double *)aligned;
    int packed = n > 4 * TILE_COLUMNS && (double)m * k > BAND * PANEL;
    for (int top = 0; top < m; top += BAND) {
        int end = SMALLER(m, top + BAND);
        if (packed) NAME(pack)(end - top, k, a + top, lda, work);
        for (int j = 0; j < SMALLER(n, end); j += TILE_COLUMNS) {
            int first = j > top ? j : top, columns = SMALLER(n - j, TILE_COLUMNS);
            int i = packed ? first - first % TILE_ROWS : first;
            NAME(strip)(end - i, columns, k, packed ? work + (i - top) * k : a + i,
                        packed ? TILE_ROWS : lda, packed ? TILE_ROWS * k : TILE_ROWS, a + j, lda,
                        d, place ? t : c + j * ldc + i, place ? BAND : ldc, overwrite);
            if (place)
                NAME(scatter_strip)(end - first, columns, t + (first - i), place + first, place + j,
                                    n - j - columns, c, ldc);
        }
    }
}

TARGET static void NAME(gram)(int m, int n, int k, const double *a, ptrdiff_t lda, const double *d,
                              double *c, ptrdiff_t ldc, int overwrite, double *work) {
    NAME(strips)(m, n, k, a, lda, d, NULL, c, ldc, overwrite, work);
}

TARGET static void NAME(scatter_gram)(int m, int n, int k, const double *a, ptrdiff_t lda,
                                      const double *d, const int *place, double *c, ptrdiff_t ldc,
                                      double *work) {
    NAME(strips)(m, n, k, a, lda, d, place, c, ldc, 1, work);
}

/* Factors the leading block of `columns` columns, and eliminates it from the rows below. */
TARGET INLINE void NAME(factor_columns)(int columns, int m, double *a, ptrdiff_t lda,
                                        const signed char *sign, double *d, Inertia *inertia) {
    double block[4][4], inverse[4];
    VECTOR row[4];
    UNROLLED for (int j = 0; j < columns; j++)
        UNROLLED for (int i = j; i < columns; i++) block[j][i] = a[j * lda + i];
    UNROLLED for (int j = 0; j < columns; j++) {
        d[j] = accept_pivot(block[j][j], sign[j], inertia);
        a[j * lda + j] = inverse[j] = 1 / d[j];
        UNROLLED for (int l = j + 1; l < columns; l++) {
            double multiplier = block[j][l] * inverse[j];
            UNROLLED for (int i = l; i < columns; i++) block[l][i] -= multiplier * block[j][i];
            a[j * lda + l] = block[j][l] = multiplier;
        }
    }
    for (int i = columns; i < m; i += LANES) {
        int count = SMALLER(m - i, LANES);
        UNROLLED for (int j = 0; j < columns; j++) row[j] = LOAD_FIRST(a + j * lda + i, count);
        UNROLLED for (int j = 0; j < columns; j++) {
            UNROLLED for (int l = 0; l < j; l++)
                row[j] = MUL_SUB(row[l], SPLAT(block[l][j]), row[j]);
            STORE_FIRST(a + j * lda + i, count, MUL(row[j], SPLAT(inverse[j])));
        }
    }
}

TARGET static void NAME(factor)(int m, int n, double *a, ptrdiff_t lda, const signed char *sign,
                                double *d, Inertia *inertia) {
#define STEP(count)                                                                            \
    do {                                                                                       \
        int done = j % TILE_COLUMNS, from = done ? j - done : 0;                               \
        const double *left = a + from * lda + j;                                               \
        if (j)                                                                                 \
            NAME(strip)(m - j, done ? count : SMALLER(n - j, TILE_COLUMNS), j - from, left,    \
                        lda, TILE_ROWS, left, lda, d + from, a + j * lda + j, lda, 0);         \
        NAME(factor_columns)(count, m - j, a + j * lda + j, lda, sign + j, d + j, inertia);    \
    } while (0)
    BY_FOURS(STEP);
#undef STEP
}

/* A solve reads the factor once each way, in pieces too short for the processor to foresee. */
#define AHEAD(lda) (4 * (lda) > 1024 ? 4 * (lda) : 1024)

/* y += a weight */
TARGET INLINE void NAME(combine)(int columns, int m, const double *a, ptrdiff_t lda,
                                 const double *weight, double *y, ptrdiff_t ahead) {
    int i = 0;
    for (; i + LANES <= m; i += LANES) {
        VECTOR sum = LOAD(y + i);
        UNROLLED for (int j = 0; j < columns; j++)
            sum = MUL_ADD(NAME(stream)(a + j * lda + i, ahead), SPLAT(weight[j]), sum);
        STORE(y + i, sum);
    }
    if (i < m) {
        VECTOR sum = LOAD_FIRST(y + i, m - i);
        UNROLLED for (int j = 0; j < columns; j++) {
            PREFETCH(a + j * lda + i, ahead);
            sum = MUL_ADD(LOAD_FIRST(a + j * lda + i, m - i), SPLAT(weight[j]), sum);
        }
        STORE_FIRST(y + i, m - i, sum);
    }
}

/* dot = a' x */
TARGET INLINE void NAME(dots)(int columns, int m, const double *a, ptrdiff_t lda, const double *x,
                              double *dot, ptrdiff_t ahead) {
    VECTOR sum[4];
    int i = 0;
    UNROLLED for (int j = 0; j < columns; j++) sum[j] = ZERO;
    for (; i + LANES <= m; i += LANES)
        UNROLLED for (int j = 0; j < columns; j++)
            sum[j] = MUL_ADD(NAME(stream)(a + j * lda + i, ahead), LOAD(x + i), sum[j]);
    if (i < m)
        UNROLLED for (int j = 0; j < columns; j++) {
            PREFETCH(a + j * lda + i, ahead);
            sum[j] = MUL_ADD(LOAD_FIRST(a + j * lda + i, m - i), LOAD_FIRST(x + i, m - i), sum[j]);
        }
    UNROLLED for (int j = 0; j < columns; j++) dot[j] = SUM(sum[j]);
}

TARGET INLINE void NAME(forward_columns)(int columns, int m, const double *a, ptrdiff_t lda,
                                         double *x) {
    double weight[4];
    UNROLLED for (int j = 0; j < columns; j++) {
        weight[j] = -x[j];
        UNROLLED for (int l = 0; l < j; l++) weight[j] -= a[l * lda + j] * weight[l];
        x[j] = -weight[j] * a[j * lda + j];
    }
    NAME(combine)(columns, m - columns, a + columns, lda, weight, x + columns, AHEAD(lda));
}

TARGET static void NAME(forward)(int m, int n, const double *a, ptrdiff_t lda, double *x) {
#define STEP(count) NAME(forward_columns)(count, m - j, a + j * lda + j, lda, x + j)
    BY_FOURS(STEP);
#undef STEP
}

TARGET INLINE void NAME(backward_columns)(int columns, int m, const double *a, ptrdiff_t lda,
                                          double *x) {
    double value[4];
    NAME(dots)(columns, m - columns, a + columns, lda, x + columns, value, -AHEAD(lda));
    UNROLLED for (int j = columns - 1; j >= 0; j--) {
        value[j] = x[j] - value[j];
        UNROLLED for (int l = columns - 1; l > j; l--) value[j] -= a[j * lda + l] * value[l];
        x[j] = value[j];
    }
}

TARGET static void NAME(backward)(int m, int n, const double *a, ptrdiff_t lda, double *x) {
#define STEP(count) NAME(backward_columns)(count, m - j, a + j * lda + j, lda, x + j)
    int j = n - n % 4;
    if (n - j == 3) STEP(3);
    else if (n - j == 2) STEP(2);
    else if (n - j == 1) STEP(1);
    for (j -= 4; j >= 0; j -= 4) STEP(4);
#undef STEP
}

TARGET static void NAME(add_columns)(int m, int n, double alpha, const double *a, ptrdiff_t lda,
                                     const double *x, double *y) {
    double weight[4];
#define STEP(count)                                                            \
    do {                                                                       \
        UNROLLED for (int l = 0; l < count; l++) weight[l] = alpha * x[j + l]; \
        NAME(combine)(count, m, a + j * lda, lda, weight, y, AHEAD(lda));      \
    } while (0)
    BY_FOURS(STEP);
#undef STEP
}

TARGET static void NAME(add_dots)(int m, int n, double alpha, const double *a, ptrdiff_t lda,
                                  const double *x, double *y) {
    double dot[4];
#define STEP(count)                                                          \
    do {                                                                     \
        NAME(dots)(count, m, a + j * lda, lda, x, dot, AHEAD(lda));          \
        UNROLLED for (int l = 0; l < count; l++) y[j + l] += alpha * dot[l]; \
    } while (0)
    BY_FOURS(STEP);
#undef STEP
}

/* Reads the blocks on and above the diagonal, once, for both of the products that they are in. */
TARGET static void NAME(add_symmetric)(int n, double alpha, const double *a, const double *x,
                                       double *y) {
    int whole = n - n % 8;
    ptrdiff_t lda = n;
    for (int j = 0; j < whole; j += 8) {
        const double *column = a + j * lda;
        double weight[8];
        VECTOR sum[8];
        UNROLLED for (int l = 0; l < 8; l++) sum[l] = ZERO, weight[l] = alpha * x[j + l];
        for (int i = 0; i < j + 8; i += LANES) {
            VECTOR total = LOAD(y + i), entries = i < j ? LOAD(x + i) : ZERO;
            UNROLLED for (int l = 0; l < 8; l++) {
                VECTOR values = LOAD(column + l * lda + i);
                total = MUL_ADD(values, SPLAT(weight[l]), total);
                sum[l] = MUL_ADD(values, entries, sum[l]);
            }
            STORE(y + i, total);
        }
        UNROLLED for (int l = 0; l < 8; l++) y[j + l] += alpha * SUM(sum[l]);
    }
    NAME(add_columns)(whole, n - whole, alpha, a + whole * lda, lda, x + whole, y);
    NAME(add_dots)(n, n - whole, alpha, a + whole * lda, lda, x, y + whole);
}

static const Kernels NAME(kernels) = {
    NAME(gram),     NAME(scatter),     NAME(scatter_gram), NAME(factor),        NAME(forward),
    NAME(backward), NAME(add_columns), NAME(add_dots),     NAME(add_symmetric),
};

#undef NAME
#undef TARGET
#undef TILE_COLUMNS
#undef VECTOR
#undef LANES
#undef SPLAT
#undef LOAD
#undef STORE
#undef LOAD_FIRST
#undef STORE_FIRST
#undef ADD
#undef MUL
#undef MUL_ADD
#undef MUL_SUB
#undef SUM
