/* The passes over an iterate that every step makes. */

#include "lanes.h"

/* The largest magnitude in v, with the sum of the magnitudes and the product with u. */
VECTORIZED double survey(int size, const double *v, const double *u, double *sum, double *product) {
    lanes largest = ZEROS, magnitudes = ZEROS, products = ZEROS;
    BY_LANES(size,
        lanes entries = AT(v);
        largest = HIGHER(largest, ABS(entries));
        magnitudes = PLUS(magnitudes, ABS(entries));
        products = PLUS(products, TIMES(entries, AT(u)));
    );
    *sum = lane_total(&magnitudes), *product = lane_total(&products);
    return lane_highest(&largest);
}

/* The step along d at which the first entry of v reaches zero. */
VECTORIZED double first_zero(int size, const double *v, const double *d) {
    lanes fastest = ZEROS; /* the relative fall in a step of 1 */
    BY_LANES(size,
        lanes rate = OVER(MINUS(ZEROS, AT(d)), AT(v));
        fastest = HIGHER(fastest, rate);
    );
    double rate = lane_highest(&fastest);
    return rate > 1e-300 ? 1 / rate : 1e300;
}
