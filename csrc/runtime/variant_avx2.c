#include "loops/loops.h"

#ifdef HK_X86_VARIANTS
#include <immintrin.h>

HK_BEGIN_TARGET("avx2")
#include "simd/avx2.h"

#define LOOP_TABLE hk_loops_avx2
#include "loops/table.h"
HK_END_TARGET
#endif
