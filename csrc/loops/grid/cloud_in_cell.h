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

static void cic_interpolate(const double *restrict ends, const hk_cic_coords *restrict coords,
                            size_t count, double *restrict drift)
{
    for (size_t i = 0; i < count; i++) {
        double share =
            hk_unsigned_to_double(coords->offsets[i] % HK_MESH_UNIT) * (1. / HK_MESH_UNIT);
        drift[i] = ends[2 * i] + share * (ends[2 * i + 1] - ends[2 * i]);
    }
}
