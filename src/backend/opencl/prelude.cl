/* What philox.h and kernels.h need in OpenCL C. The three are compiled as one text. */

#pragma OPENCL EXTENSION cl_khr_fp64 : enable
#pragma OPENCL FP_CONTRACT OFF

#define LOWSPAN_FUNCTION static inline
#define LOWSPAN_U64 ulong
#define LOWSPAN_SQRT sqrt
#define LOWSPAN_AS_FLOAT as_float
#define LOWSPAN_AS_BITS as_uint
#define LOWSPAN_UNROLL

#define KERNEL(name) __kernel void lowspan_##name
#define GLOBAL __global
#define INDEX long
#define THREAD ((long)get_global_id(0))
