/* Compiles the vector loops for AVX-512. */
#include "loops/loops.h"

#ifdef HK_ISA_AVX512
#include <immintrin.h>

HK_BEGIN_TARGET("avx512f,avx512dq,avx512bw,avx512vl")
#include "simd/avx512.h"

#define LOOP_TABLE hk_loops_avx512
#include "loops/instantiate.h"
HK_END_TARGET
#endif
