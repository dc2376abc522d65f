/* A kernel as a piecewise polynomial in s, the distance over the radius; and agents' own radii. */
#ifndef HK_KERNEL_H
#define HK_KERNEL_H

#include "keys.h"

#define HK_MAX_TERMS 26

/* In u, which runs from -1 to 1 across its piece; over the kernel's size. */
typedef struct {
    size_t degree;
    double terms[HK_MAX_TERMS];
    double bounds[HK_MAX_TERMS]; /* on each Taylor coefficient, about any point of the piece */
} hk_polynomial;

typedef struct {
    double low, high;
    hk_polynomial force, influence;
    bool has_square; /* then the influence is also given as a function of s^2 */
    hk_polynomial in_square;
} hk_piece;

typedef struct {
    size_t count;
    const hk_piece *pieces;
    bool is_singular; /* then it has a force, but no influence */
    bool is_steps;
    double size;    /* a power of two, above every value */
    double at_zero; /* an agent's weight on itself */
} hk_kernel;

#define HK_MEMBER_MASK (((uint32_t)1 << 31) - 1)

typedef struct {
    double longest;
    const double *each;      /* by agent; NULL if all are the longest */
    const uint32_t *members; /* the agents of the group being solved; NULL for everyone */
} hk_radii;

HK_INLINE double hk_radius_of(hk_radii radii, size_t member)
{
    return radii.each ? radii.each[radii.members ? radii.members[member] & HK_MEMBER_MASK : member]
                      : radii.longest;
}

/* Kept finite and above zero, for a radius of 0 or a crowd at a point. */
HK_INLINE double hk_radius_in_keys(const hk_frame *frame, double radius)
{
    const double keys = radius * frame->keys_per_unit;
    return keys < 1e-3 ? 1e-3 : keys < 1e140 ? keys : 1e140;
}

/* The longest gap within a piece. A polynomial is followed only a little way past its end. */
HK_INLINE int64_t hk_piece_cutoff(const hk_kernel *kernel, const hk_piece *piece,
                                  const hk_frame *frame, double radius)
{
    const bool is_flat = (kernel->is_singular ? piece->force : piece->influence).degree == 0;
    const double slack = (piece->high - piece->low) * radius * 0x1p-10;
    return hk_frame_cutoff(frame, piece->high * radius,
                           is_flat || frame->allowance < slack ? frame->allowance : slack);
}

/* One pair's pull is at most HK_KEY_PERIOD of these. */
HK_INLINE double hk_force_unit(const hk_kernel *kernel, const hk_frame *frame, double radius)
{
    return kernel->size *
           (kernel->is_singular ? hk_radius_in_keys(frame, radius) / (double)HK_KEY_PERIOD : 1);
}

/* Fills in the bounds. */
HK_INLINE void hk_polynomial_bound(hk_polynomial *p)
{
    for (size_t n = 0; n <= p->degree; n++)
        p->bounds[n] = p->terms[n] < 0 ? -p->terms[n] : p->terms[n];
    for (size_t k = 0; k < p->degree; k++)
        for (size_t n = p->degree; n > k; n--)
            p->bounds[n - 1] += p->bounds[n];
}

#endif
