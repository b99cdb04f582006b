/* The passes behind `Program.assess`. Each entry is weighed by its unit. */

#include "../core/lanes.h"

typedef struct {
    double largest, scale, quadratic, linear, gap, support_bound, value_error, terms;
} GradientSums;

typedef struct {
    double violation, scale, largest_value, weight, gap, support, complementarity, value_error;
} LimitSums;

VECTORIZED void sum_gradient(int n, const double *x, const double *Hx, const double *cost,
                             const double *Aty, const double *multiplier, const double *unit,
                             GradientSums *out) {
    lanes largest = ZEROS, scale = ZEROS, quadratic = ZEROS, linear = ZEROS;
    lanes gap = ZEROS, bound = ZEROS, magnitudes = ZEROS, terms = ZEROS;
    BY_LANES(n,
        lanes v = AT(x), h = AT(Hx), c = AT(cost), u = AT(unit);
        lanes normal = PLUS(AT(Aty), AT(multiplier)), residual = MINUS(PLUS(h, c), normal);
        lanes error = TIMES(u, ABS(residual)), term = HIGHER(ABS(h), ABS(c));
        term = TIMES(u, HIGHER(term, ABS(normal)));
        largest = HIGHER(largest, error);
        scale = HIGHER(scale, term);
        quadratic = PLUS(quadratic, TIMES(v, h));
        linear = PLUS(linear, TIMES(v, c));
        gap = PLUS(gap, TIMES(v, residual));
        bound = PLUS(bound, ABS(TIMES(v, normal)));
        magnitudes = PLUS(magnitudes, ABS(TIMES(v, residual)));
        terms = PLUS(terms, PLUS(ABS(TIMES(v, h)), ABS(TIMES(v, c))));
    );
    *out = (GradientSums){lane_highest(&largest), lane_highest(&scale), lane_total(&quadratic),
                          lane_total(&linear),    lane_total(&gap),     lane_total(&bound),
                          lane_total(&magnitudes), lane_total(&terms)};
}

VECTORIZED void sum_limits(int size, const double *value, const double *low, const double *high,
                           const double *multiplier, const double *unit, LimitSums *out) {
    lanes violation = ZEROS, scale = ZEROS, largest = ZEROS, weight = ZEROS;
    lanes gap = ZEROS, support = ZEROS, products = ZEROS, magnitudes = ZEROS;
    BY_LANES(size,
        lanes v = AT(value), m = AT(multiplier), below = AT(low), above = AT(high), u = AT(unit);
        lanes limit = CHOOSE(GREATER(m, ZEROS), below, CHOOSE(GREATER(ZEROS, m), above, v));
        lanes term = TIMES(m, MINUS(v, limit)), own = TIMES(u, ABS(v));
        lanes excess = TIMES(u, HIGHER(MINUS(below, v), MINUS(v, above)));
        violation = HIGHER(violation, excess);
        scale = HIGHER(scale, own);
        largest = HIGHER(largest, ABS(v));
        weight = PLUS(weight, ABS(m));
        gap = PLUS(gap, term);
        magnitudes = PLUS(magnitudes, ABS(term));
        support = PLUS(support, TIMES(m, limit));
        products = PLUS(products, CHOOSE(EQUAL(below, above), ZEROS, HIGHER(ZEROS, term)));
    );
    *out = (LimitSums){lane_highest(&violation), lane_highest(&scale), lane_highest(&largest),
                       lane_total(&weight),      lane_total(&gap),     lane_total(&support),
                       lane_total(&products),  lane_total(&magnitudes)};
}
