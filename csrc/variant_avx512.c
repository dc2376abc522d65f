#include "variants.h"

#ifdef HK_X86_VARIANTS
#include <immintrin.h>

HK_BEGIN_TARGET("avx512f,avx512dq,avx512bw,avx512vl")
#include "simd/avx512.h"

#define KERNEL_TABLE hk_kernels_avx512
#include "kernels/table.h"
HK_END_TARGET
#endif
