#include "variants.h"

#ifdef HK_X86_VARIANTS
#include <immintrin.h>

HK_BEGIN_TARGET("avx2")
#include "simd/avx2.h"

#define KERNEL_TABLE hk_kernels_avx2
#include "kernels/table.h"
HK_END_TARGET
#endif
