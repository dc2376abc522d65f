/* Run-time CPU dispatch. One binary holds the loops for several instruction sets (ISAs), each
 * compiled by another file in this folder. This file checks which of them the CPU can run. */
#include "loops/loops.h"

#ifdef _WIN32
#include "runtime/os_threads.h"
#define HAS_AVX2 IsProcessorFeaturePresent(40) /* PF_AVX2_INSTRUCTIONS_AVAILABLE */
#else
#define HAS_AVX2 __builtin_cpu_supports("avx2")
#endif

const char *const hk_isa_names[] = {"avx512", "avx2", "sse4.2", "neon", "portable", NULL};

const hk_loops *hk_loops_find(const char *name)
{
#ifdef HK_ISA_AVX512
    if (!strcmp(name, "avx512") && __builtin_cpu_supports("avx512f") &&
        __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512bw") &&
        __builtin_cpu_supports("avx512vl"))
        return &hk_loops_avx512;
#endif
#ifdef HK_ISA_AVX2
    if (!strcmp(name, "avx2") && HAS_AVX2)
        return &hk_loops_avx2;
#endif
#if defined(HK_ISA_SSE42_NEON) && defined(__aarch64__)
    if (!strcmp(name, "neon"))
        return &hk_loops_sse42_neon;
#elif defined(HK_ISA_SSE42_NEON)
    if (!strcmp(name, "sse4.2") && __builtin_cpu_supports("sse4.2"))
        return &hk_loops_sse42_neon;
#endif
    return strcmp(name, "portable") ? NULL : &hk_loops_portable;
}
