/* The parts of cloud-in-cell (linear) deposition and interpolation that vectorise: finding each
 * agent's cell and offset, and interpolating in one dimension. agents/mesh.c does the scattered
 * reads and writes. */

static void cic_locate(double length, size_t cells, const double *restrict x, size_t count,
                       hk_cic_coords *restrict coords)
{
    const double last = (double)cells * HK_MESH_UNIT - 1, scale = (last + 1) / length;
    for (size_t i = 0; i < count; i++) {
        double scaled = x[i] * scale;
        uint64_t fixed_point =
            (uint64_t)(hk_bits_of((scaled < last ? scaled : last) + 0x1p52) - HK_DOUBLE_BIAS);
        coords->cells[i] = (uint32_t)(fixed_point / HK_MESH_UNIT);
        coords->offsets[i] = fixed_point % HK_MESH_UNIT | (uint64_t)1 << HK_MESH_COUNT_SHIFT;
    }
}

static void cic_interpolate(const double *restrict values, hk_cic_coords *restrict coords,
                            size_t count, double *restrict drift)
{
    /* An offset placed in the low bits of this double adds offset / HK_MESH_UNIT to it. */
    const lanes base = real(0x1p52 / HK_MESH_UNIT), offset_bits = lanes_splat(HK_MESH_UNIT - 1);
    for (size_t i = count; i % LANES != 0; i++)
        coords->offsets[i] = coords->cells[i] = 0;
    for (size_t i = 0; i < count; i += LANES) {
        lanes left, right;
        lanes_load_pairs(values, sizeof *values, coords->cells + i, &left, &right);
        const lanes offset = lanes_and(lanes_load(coords->offsets + i), offset_bits);
        const lanes share = lanes_real_subtract(lanes_xor(base, offset), base);
        const lanes rise = lanes_real_multiply(share, lanes_real_subtract(right, left));
        lanes_store(drift + i, lanes_real_add(left, rise));
    }
}
