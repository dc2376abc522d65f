/* The interaction kernel, and heterogeneous radii.
 *
 * A kernel is a piecewise polynomial in s = distance / radius, for s from 0 to 1. Its influence is
 * the weight of a neighbour at s, and its force is s times the influence. The plain kernel has
 * influence 1 throughout. */
#ifndef HK_KERNEL_H
#define HK_KERNEL_H

#include "keys.h"

#define HK_MAX_TERMS 26

/* A polynomial in the variable u, which runs from -1 to 1 across a piece. Its values are divided by
 * the kernel's `size`. */
typedef struct {
    size_t degree;
    double terms[HK_MAX_TERMS];  /* the coefficients, from the constant term up */
    double bounds[HK_MAX_TERMS]; /* on each Taylor coefficient, about any point of the piece */
} hk_polynomial;

/* The kernel between s = low and s = high. */
typedef struct {
    double low, high;
    hk_polynomial force, influence;
    bool has_square;         /* whether `in_square` is filled in */
    hk_polynomial in_square; /* the influence as a function of s^2, which saves a square root */
} hk_piece;

/* A kernel's pieces, in order of increasing s. */
typedef struct {
    size_t count;
    const hk_piece *pieces;
    bool is_singular; /* the influence is infinite at s = 0, so only the force is given */
    bool is_steps;    /* the influence is constant on each piece */
    double size;      /* a power of two that is greater than every value */
    double at_zero;   /* an agent's weight on itself */
} hk_kernel;

/* Extracts the agent from an entry of `members`, whose top bit is a flag (see exact.c). */
#define HK_MEMBER_MASK (((uint32_t)1 << 31) - 1)

/* The agents' confidence radii. */
typedef struct {
    double longest;
    const double *each;      /* by agent; NULL if every agent has the radius `longest` */
    const uint32_t *members; /* the agents of the subset being solved; NULL for all agents */
} hk_radii;

/* Returns the radius of an agent, which is numbered within the subset if there is one. */
HK_INLINE double hk_radius_of(hk_radii radii, size_t member)
{
    return radii.each ? radii.each[radii.members ? radii.members[member] & HK_MEMBER_MASK : member]
                      : radii.longest;
}

/* Converts a radius to keys. The result is kept finite and positive, even if the radius is 0 or all
 * the agents are at one point. */
HK_INLINE double hk_radius_in_keys(const hk_frame *frame, double radius)
{
    const double keys = radius * frame->keys_per_unit;
    return keys < 1e-3 ? 1e-3 : keys < 1e140 ? keys : 1e140;
}

/* Returns the longest gap, in keys, that belongs to a piece. Unless the piece is constant, the
 * allowance for ties is limited to 2^-10 of its width, so a polynomial is barely extrapolated. */
HK_INLINE int64_t hk_piece_cutoff(const hk_kernel *kernel, const hk_piece *piece,
                                  const hk_frame *frame, double radius)
{
    const bool is_flat = (kernel->is_singular ? piece->force : piece->influence).degree == 0;
    const double slack = (piece->high - piece->low) * radius * 0x1p-10;
    return hk_frame_cutoff(frame, piece->high * radius,
                           is_flat || frame->allowance < slack ? frame->allowance : slack);
}

/* Returns the unit, in keys, in which forces under a kernel are rounded to integers. It is chosen
 * so that the force of one pair is at most HK_KEY_PERIOD units. */
HK_INLINE double hk_force_unit(const hk_kernel *kernel, const hk_frame *frame, double radius)
{
    return kernel->size *
           (kernel->is_singular ? hk_radius_in_keys(frame, radius) / (double)HK_KEY_PERIOD : 1);
}

/* Computes `bounds` from `terms`. They are the Taylor coefficients, about u = 1, of the polynomial
 * whose coefficients are the absolute values of the terms. */
HK_INLINE void hk_polynomial_bound(hk_polynomial *p)
{
    for (size_t n = 0; n <= p->degree; n++)
        p->bounds[n] = p->terms[n] < 0 ? -p->terms[n] : p->terms[n];
    for (size_t k = 0; k < p->degree; k++)
        for (size_t n = p->degree; n > k; n--)
            p->bounds[n - 1] += p->bounds[n];
}

#endif
