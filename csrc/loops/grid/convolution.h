/* Direct convolution, as a weighted sum of shifted arrays. It applies the lattice's stencils, and
 * shifts moments in sorted_line.c. Each node adds its terms in the same order, whatever the
 * vector's width. */

/* The number of vectors of nodes that are summed side by side. */
#define TERM_WAYS (LANES >= 4 ? HK_NODE_BLOCK / LANES : 8)

static void convolve(const hk_convolution_term *terms, size_t count, hk_range nodes, double *out)
{
    const size_t first = nodes.first, blocks = hk_ceil_div(nodes.end - first, HK_NODE_BLOCK);
    for (size_t node = 0; node < blocks * HK_NODE_BLOCK; node += TERM_WAYS * LANES) {
        lanes sums[TERM_WAYS];
        HK_UNROLL
        for (size_t way = 0; way < TERM_WAYS; way++)
            sums[way] = lanes_splat(0);
        for (const hk_convolution_term *term = terms; term < terms + count; term++) {
            const lanes weight = lanes_splat(hk_bits_of(term->weight));
            HK_UNROLL
            for (size_t way = 0; way < TERM_WAYS; way++) {
                const lanes values = lanes_load(term->values + first + node + way * LANES);
                sums[way] = lanes_real_add(sums[way], lanes_real_multiply(weight, values));
            }
        }
        HK_UNROLL
        for (size_t way = 0; way < TERM_WAYS; way++)
            lanes_store(out + node + way * LANES, sums[way]);
    }
}
