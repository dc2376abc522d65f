/* Compiles the vector loops for 128-bit registers: SSE4.2 on x86-64, and NEON on 64-bit ARM. */
#include "loops/loops.h"

#ifdef HK_ISA_SSE42_NEON
#ifdef __aarch64__
#include <arm_neon.h>
#else
#include <immintrin.h>
HK_BEGIN_TARGET("sse4.2")
#endif
#include "simd/sse42_neon.h"

#define LOOP_TABLE hk_loops_sse42_neon
#include "loops/instantiate.h"
#ifndef __aarch64__
HK_END_TARGET
#endif
#endif
