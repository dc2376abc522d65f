/* The vector parts of depositing on the mesh and reading from it. */

static void locate(double length, size_t cells, const double *restrict x, size_t count,
                   hk_places *restrict places)
{
    const double last = (double)cells * HK_MESH_UNIT - 1, scale = (last + 1) / length;
    for (size_t i = 0; i < count; i++) {
        double scaled = x[i] * scale;
        uint64_t place =
            (uint64_t)(hk_bits_of((scaled < last ? scaled : last) + 0x1p52) - HK_REAL_BIAS);
        places->cells[i] = (uint32_t)(place / HK_MESH_UNIT);
        places->offsets[i] = place % HK_MESH_UNIT | (uint64_t)1 << HK_MESH_COUNT_SHIFT;
    }
}

static void blend(const double *restrict ends, const hk_places *restrict places, size_t count,
                  double *restrict drift)
{
    for (size_t i = 0; i < count; i++) {
        double share = hk_small_to_double(places->offsets[i] % HK_MESH_UNIT) * (1. / HK_MESH_UNIT);
        drift[i] = ends[2 * i] + share * (ends[2 * i + 1] - ends[2 * i]);
    }
}
