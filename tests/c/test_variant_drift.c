/* Compares the drift under kernels, local normalization, radicals and heterogeneous radii with the
 * direct sum over all pairs. */
#include <inttypes.h>

#include "agents/exact/variant_drift.h"
#include "support.h"

typedef enum { STEPS, SMOOTH, SINGULAR } kernel_form;

/* Two pieces, which meet with a jump at 1/4. */
static hk_kernel make_kernel(kernel_form kind, hk_piece pieces[2])
{
    for (size_t k = 0; k < 2; k++) {
        hk_piece *p = &pieces[k];
        *p = (hk_piece){.low = k ? 0.25 : 0, .high = k ? 1 : 0.25};
        p->influence.degree = kind == STEPS ? 0 : 14;
        p->force.degree = p->influence.degree + 1;
        double term = k ? 0.125 : 0.25;
        for (size_t n = 0; n <= p->influence.degree; n++, term /= -(double)n) {
            p->influence.terms[n] = term;
            p->force.terms[n] += (p->low + p->high) / 2 * term;
            p->force.terms[n + 1] += (p->high - p->low) / 2 * term;
        }
        p->force.terms[0] += kind == SINGULAR ? 0.125 : 0;
        p->has_square = kind == STEPS;
        p->in_square = p->influence;
        hk_polynomial_bound(&p->force);
        hk_polynomial_bound(&p->influence);
    }
    double at_zero = 0;
    for (size_t n = pieces->influence.degree + 1; n-- > 0;)
        at_zero = pieces->influence.terms[n] - at_zero;
    return (hk_kernel){2, pieces, kind == SINGULAR, kind == STEPS, 2, 2 * at_zero};
}

static double influence_at(const hk_kernel *kernel, double s)
{
    const hk_piece *p = kernel->pieces + (s > 0.25);
    const double u = (2 * s - p->low - p->high) / (p->high - p->low);
    double value = 0;
    for (size_t n = p->influence.degree + 1; n-- > 0;)
        value = value * u + p->influence.terms[n];
    return s > 1 ? 0 : kernel->size * (value + (kernel->is_singular && s > 0 ? 0.125 / s : 0));
}

static double dense_drift(const hk_variant_drift *v, const double *x, size_t agent)
{
    const hk_model model = v->exact->model;
    const size_t n = v->exact->count;
    long double force = 0, weight = 0;
    for (size_t j = 0; j < n + v->radicals.count; j++) {
        const double *other = j < n ? x + j * model.dim : v->radicals.at + (j - n) * model.dim;
        double distance2 = 0, gap = 0;
        for (size_t axis = 0; axis < model.dim; axis++) {
            gap = other[axis] - x[agent * model.dim + axis];
            gap -= model.boundary == HK_PERIODIC ? rint(gap) : 0;
            distance2 += gap * gap;
        }
        const double share =
            influence_at(&v->kernel, sqrt(distance2) / hk_radius_of(v->radii, agent)) *
            (j < n ? 1 / (double)n : v->radicals.mass[j - n]);
        force += share * gap;
        weight += share;
    }
    return (double)(v->is_local ? force / weight : force);
}

/* Checks one case, and returns a digest of its drift. The remainders of `number` choose the
 * dimension, size, kernel and so on. */
static uint64_t check_case(const hk_loops *loops, size_t number, size_t threads)
{
    const size_t dim = 1 + number % 3, sizes[] = {1, 40, 700, dim == 1 ? 3000 : 1200, 20000};
    const size_t n = sizes[number / 3 % (dim == 1 ? 5 : 4)];
    const kernel_form kind = (kernel_form)(number / 2 % 7 % 3);
    const hk_model model = {number % 5 ? 0.17 : 0.5, 1, (hk_boundary)(number / 4 % 3), dim};
    double *x = malloc(n * dim * sizeof *x), *drift = malloc(n * dim * sizeof *x);
    double *radii = malloc(n * sizeof *radii), worst = 0;
    uint64_t state = number, digest = 0;
    for (size_t i = 0; i < n * dim; i++) {
        const double u = uniform(&state);
        x[i] = number % 11 < 4 ? 0.4 + 0.01 * u * u : u;
        x[i] += model.boundary == HK_OPEN && i / dim % 9 == 1 ? 512 : 0;
        radii[i / dim] = model.radius * uniform(&state);
    }
    hk_piece pieces[2];
    fixture f;
    set_up(&f, loops, model, n, threads);
    hk_variant_drift v = {
        .kernel = make_kernel(kind, pieces),
        .radii = {model.radius, number % 7 < 3 ? radii : NULL, NULL},
        .radicals = {.count = number % 2 * 2,
                     .at = (double[]){0.41, 0.45, 0.39, 0.02, 0.5, 0.98},
                     .mass = (double[]){0.1, 0.3}},
        .is_local = kind != SINGULAR && number % 13 < 6,
        .exact = &f.exact,
    };
    hk_arena arena = {0};
    hk_variant_drift_init(&v, &arena);
    arena = (hk_arena){memset(malloc(arena.used + 1), 0xA5, arena.used), 0};
    hk_variant_drift_init(&v, &arena);
    hk_variant_drift_method.prepare(&v, x, &f.pool);
    hk_copy_drift((hk_interaction){&hk_variant_drift_method, &v}, dim, x, n * dim, drift, &f.pool);

    for (size_t agent = 0; agent < n; agent += n / 6 + 1) {
        const double error = fabs(drift[agent * dim + dim - 1] - dense_drift(&v, x, agent));
        worst = error <= worst ? worst : error;
    }
    CHECK(worst < 1e-11, "case %zu is off by %g", number, worst);
    for (size_t i = 0; i < n * dim; i++)
        digest = (digest ^ (uint64_t)hk_bits_of(drift[i] + 0)) * 0x100000001B3u;
    tear_down(&f);
    free(arena.base);
    free(radii);
    free(drift);
    free(x);
    return digest;
}

void test_variant_drift(const hk_loops *loops)
{
    uint64_t digest = 0;
    for (size_t number = 0; number < 120; number++)
        digest = digest * 31 + check_case(loops, number, loops == &hk_loops_portable ? 1 : 3);
    CHECK(digest == 0x301B2870A9E8451D, "the variants gave 0x%016" PRIX64, digest);
}
