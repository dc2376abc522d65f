/* Compiles the vector loops as plain C, which runs on any CPU. */
#include "loops/loops.h"

#include "simd/portable.h"

#define LOOP_TABLE hk_loops_portable
#include "loops/instantiate.h"
