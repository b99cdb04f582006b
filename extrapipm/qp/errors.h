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
        lanes v = AT(x), h = AT(Hx), c = AT(cost), u = AT(unit), normal = AT(Aty) + AT(multiplier);
        lanes residual = h + c - normal, error = u * ABS(residual), term = HIGHER(ABS(h), ABS(c));
        term = u * HIGHER(term, ABS(normal));
        largest = HIGHER(largest, error);
        scale = HIGHER(scale, term);
        quadratic += v * h;
        linear += v * c;
        gap += v * residual;
        bound += ABS(v * normal);
        magnitudes += ABS(v * residual);
        terms += ABS(v * h) + ABS(v * c);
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
        lanes limit = CHOOSE(m > ZEROS, below, CHOOSE(m < ZEROS, above, v));
        lanes term = m * (v - limit), excess = u * HIGHER(below - v, v - above), own = u * ABS(v);
        violation = HIGHER(violation, excess);
        scale = HIGHER(scale, own);
        largest = HIGHER(largest, ABS(v));
        weight += ABS(m);
        gap += term;
        magnitudes += ABS(term);
        support += m * limit;
        products += CHOOSE(below != above, HIGHER(ZEROS, term), ZEROS);
    );
    *out = (LimitSums){lane_highest(&violation), lane_highest(&scale), lane_highest(&largest),
                       lane_total(&weight),      lane_total(&gap),     lane_total(&support),
                       lane_total(&products),  lane_total(&magnitudes)};
}
