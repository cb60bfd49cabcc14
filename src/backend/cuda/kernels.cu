// The shared device kernels as CUDA. NVRTC compiles this text at run time.

#define LOWSPAN_FUNCTION static __device__ inline
#define LOWSPAN_U64 unsigned long long
#define LOWSPAN_SQRT sqrtf
#define LOWSPAN_AS_FLOAT __uint_as_float
#define LOWSPAN_AS_BITS __float_as_uint
#define LOWSPAN_UNROLL
#include "backend/philox.h"

#define GLOBAL
#define INDEX long long
#define THREAD (static_cast<INDEX>(blockIdx.x) * blockDim.x + threadIdx.x)

#define REAL float
#define KERNEL(name) extern "C" __global__ void name##_32
#include "backend/device/kernels.h"
#undef REAL
#undef KERNEL

#define REAL double
#define KERNEL(name) extern "C" __global__ void name##_64
#include "backend/device/kernels.h"  // NOLINT(readability-duplicate-include)
