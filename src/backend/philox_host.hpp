#pragma once

// philox.h for a host compiler.

#define LOWSPAN_FUNCTION static inline __attribute__((always_inline))
#define LOWSPAN_U64 unsigned long long
#define LOWSPAN_SQRT __builtin_sqrtf
#define LOWSPAN_AS_FLOAT(x) __builtin_bit_cast(float, x)
#define LOWSPAN_AS_BITS(x) __builtin_bit_cast(unsigned, x)
#define LOWSPAN_UNROLL _Pragma("GCC unroll 10")

#include "backend/philox.h"
