/* Compiles the vector loops for AVX2. */
#include "loops/loops.h"

#ifdef HK_ISA_AVX2
#include <immintrin.h>

HK_BEGIN_TARGET("avx2,popcnt")
#include "simd/avx2.h"

#define LOOP_TABLE hk_loops_avx2
#include "loops/instantiate.h"
HK_END_TARGET
#endif
