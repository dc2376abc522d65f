/* Convolution by sliding windows. See running_sums.h. */
#include "running_sums.h"

static void wrap_mass(const hk_running_sums *sums)
{
    sums->mass[0] += sums->mass[sums->nodes];
    const size_t bytes = sums->halo * sizeof *sums->mass;
    memcpy(sums->mass - sums->halo, sums->mass + sums->nodes - sums->halo, bytes);
    memcpy(sums->mass + sums->nodes, sums->mass, bytes);
}

/* Slides a window along the nodes, and stores either its mass or its first moment about the node.
 * The arithmetic is unsigned, since intermediate values may wrap. */
HK_INLINE void slide(const double *mass, size_t nodes, hk_window window, bool is_force)
{
    const ptrdiff_t radius = (ptrdiff_t)window.radius;
    uint64_t total = 0, moment = 0;
    for (ptrdiff_t offset = -radius; offset <= radius; offset++) {
        total += (uint64_t)(int64_t)mass[offset];
        moment += (uint64_t)offset * (uint64_t)(int64_t)mass[offset];
    }
    const double *leaving = mass - radius, *entering = mass + radius + 1;
    for (size_t node = 0; node < nodes; node++) {
        window.sums[node] = (double)(int64_t)(is_force ? moment : total);
        const uint64_t left = (uint64_t)(int64_t)leaving[node];
        const uint64_t entered = (uint64_t)(int64_t)entering[node];
        /* The nodes that stay in the window each lose one from their offsets. */
        total -= left;
        moment += window.radius * (left + entered) - total;
        total += entered;
    }
}

static void apply(const hk_running_sums *sums, const hk_line_stencil *stencil)
{
    for (size_t k = 0; k < stencil->window_count; k++) {
        if (stencil->is_force)
            slide(sums->mass, sums->nodes, stencil->windows[k], true);
        else
            slide(sums->mass, sums->nodes, stencil->windows[k], false);
    }
    sums->loops->convolve(stencil->terms, stencil->term_count, (hk_range){0, sums->nodes},
                          stencil->out);
}

static void normalize_locally(const hk_running_sums *sums)
{
    apply(sums, &sums->weight);
    double *restrict force = sums->force.out;
    const double *restrict weight = sums->weight.out;
    const double least = sums->least_weight, top = sums->top_speed;
    for (size_t node = 0; node < sums->nodes; node++) {
        const double speed = force[node] / (weight[node] > least ? weight[node] : least);
        const double capped = speed < top ? speed : top;
        force[node] = capped > -top ? capped : -top;
    }
}

bool hk_running_sums_convolve(void *context)
{
    const hk_running_sums *sums = context;
    wrap_mass(sums);
    apply(sums, &sums->force);
    if (sums->weight.out)
        normalize_locally(sums);
    sums->force.out[sums->nodes] = sums->force.out[0];
    return true;
}

double hk_running_sums_pairs(const hk_running_sums *sums)
{
    wrap_mass(sums);
    apply(sums, &sums->neighbours);
    double pairs = 0;
    for (size_t node = 0; node < sums->nodes; node++)
        pairs += sums->mass[node] * sums->neighbours.out[node];
    return pairs;
}
