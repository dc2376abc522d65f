#include "loops/loops.h"

const hk_loops *hk_loops_find(const char *name)
{
#ifdef HK_X86_VARIANTS
    if (!strcmp(name, "avx512") && __builtin_cpu_supports("avx512f") &&
        __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512bw") &&
        __builtin_cpu_supports("avx512vl"))
        return &hk_loops_avx512;
    if (!strcmp(name, "avx2") && __builtin_cpu_supports("avx2"))
        return &hk_loops_avx2;
#endif
    return strcmp(name, "portable") ? NULL : &hk_loops_portable;
}
