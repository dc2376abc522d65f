#include "variants.h"

#include "simd/portable.h"

#define KERNEL_TABLE hk_kernels_portable
#include "kernels/table.h"
