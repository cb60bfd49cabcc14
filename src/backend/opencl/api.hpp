#pragma once

// What lowspan uses of OpenCL 1.2 and CLBlast. Handles are void pointers.

#include <cstddef>
#include <cstdint>

#include "backend/device/library.hpp"

// clang-format off
#define LOWSPAN_OPENCL_CONSTANTS(X)                                                \
  X(allocation_failed, CL_MEM_OBJECT_ALLOCATION_FAILURE, -4)                       \
  X(out_of_resources, CL_OUT_OF_RESOURCES, -5)                                     \
  X(out_of_host_memory, CL_OUT_OF_HOST_MEMORY, -6)                                 \
  X(invalid_buffer_size, CL_INVALID_BUFFER_SIZE, -61)                              \
  X(gpu_type, CL_DEVICE_TYPE_GPU, 4)                                               \
  X(device_type, CL_DEVICE_TYPE, 0x1000)                                           \
  X(compute_units, CL_DEVICE_MAX_COMPUTE_UNITS, 0x1002)                            \
  X(clock_mhz, CL_DEVICE_MAX_CLOCK_FREQUENCY, 0x100C)                              \
  X(largest_buffer, CL_DEVICE_MAX_MEM_ALLOC_SIZE, 0x1010)                          \
  X(memory_size, CL_DEVICE_GLOBAL_MEM_SIZE, 0x101F)                                \
  X(device_name, CL_DEVICE_NAME, 0x102B)                                           \
  X(driver_version, CL_DRIVER_VERSION, 0x102D)                                     \
  X(device_version, CL_DEVICE_VERSION, 0x102F)                                     \
  X(double_support, CL_DEVICE_DOUBLE_FP_CONFIG, 0x1032)                            \
  X(build_log, CL_PROGRAM_BUILD_LOG, 0x1183)                                       \
  X(command_end, CL_PROFILING_COMMAND_END, 0x1283)                                 \
  X(profiled, CL_QUEUE_PROFILING_ENABLE, 2)                                        \
  X(device_buffer, CL_MEM_READ_WRITE, 1)                                           \
  X(pinned_buffer, CL_MEM_ALLOC_HOST_PTR, 16)                                      \
  X(for_reading, CL_MAP_READ, 1)                                                   \
  X(for_writing, CL_MAP_WRITE, 2)                                                  \
  X(by_columns, CLBlastLayoutColMajor, 102)                                        \
  X(as_stored, CLBlastTransposeNo, 111)                                            \
  X(as_transpose, CLBlastTransposeYes, 112)                                        \
  X(as_adjoint, CLBlastTransposeConjugate, 113)

#define LOWSPAN_OPENCL(X)                                                          \
  X(clBuildProgram, int(void*, unsigned, void* const*, const char*, void*, void*)) \
  X(clCreateBuffer, void*(void*, Flags, Size, void*, int*))                        \
  X(clCreateCommandQueue, void*(void*, void*, Flags, int*))                        \
  X(clCreateContext, void*(const void*, unsigned, void* const*, void*, void*,      \
                           int*))                                                  \
  X(clCreateKernel, void*(void*, const char*, int*))                               \
  X(clCreateProgramWithSource, void*(void*, unsigned, const char**, const Size*,   \
                                     int*))                                        \
  X(clEnqueueBarrierWithWaitList, int(void*, unsigned, void* const*, void**))      \
  X(clEnqueueMapBuffer, void*(void*, void*, unsigned, Flags, Size, Size, unsigned, \
                              void* const*, void**, int*))                         \
  X(clEnqueueMarkerWithWaitList, int(void*, unsigned, void* const*, void**))       \
  X(clEnqueueNDRangeKernel, int(void*, void*, unsigned, const Size*, const Size*,  \
                                const Size*, unsigned, void* const*, void**))      \
  X(clEnqueueReadBufferRect, RectangleCopy)                                        \
  X(clEnqueueUnmapMemObject, int(void*, void*, void*, unsigned, void* const*,      \
                                 void**))                                          \
  X(clEnqueueWriteBufferRect, RectangleCopy)                                       \
  X(clFinish, int(void*))                                                          \
  X(clFlush, int(void*))                                                           \
  X(clGetDeviceIDs, int(void*, Flags, unsigned, void**, unsigned*))                \
  X(clGetDeviceInfo, int(void*, unsigned, Size, void*, Size*))                     \
  X(clGetEventProfilingInfo, int(void*, unsigned, Size, void*, Size*))             \
  X(clGetPlatformIDs, int(unsigned, void**, unsigned*))                            \
  X(clGetProgramBuildInfo, int(void*, void*, unsigned, Size, void*, Size*))        \
  X(clReleaseCommandQueue, int(void*))                                             \
  X(clReleaseEvent, int(void*))                                                    \
  X(clReleaseKernel, int(void*))                                                   \
  X(clReleaseMemObject, int(void*))                                                \
  X(clSetKernelArg, int(void*, unsigned, Size, const void*))                       \
  X(clWaitForEvents, int(unsigned, void* const*))

#define LOWSPAN_CLBLAST(X)                                                         \
  X(CLBlastCGemmTempBufferSize, GemmSizer)                                         \
  X(CLBlastCgemmWithTempBuffer, GemmOf<Pair<float>>)                               \
  X(CLBlastDGemmTempBufferSize, GemmSizer)                                         \
  X(CLBlastDgemmWithTempBuffer, GemmOf<double>)                                    \
  X(CLBlastSGemmTempBufferSize, GemmSizer)                                         \
  X(CLBlastSgemmWithTempBuffer, GemmOf<float>)                                     \
  X(CLBlastZGemmTempBufferSize, GemmSizer)                                         \
  X(CLBlastZgemmWithTempBuffer, GemmOf<Pair<double>>)
// clang-format on

namespace lowspan::detail::opencl {

LOWSPAN_OPENCL_CONSTANTS(LOWSPAN_CONSTANT)

using Flags = std::uint64_t;
using Size = std::size_t;
inline constexpr Flags all_types = 0xFFFFFFFF;

/// cl_float2 and cl_double2.
template <class R>
struct alignas(2 * sizeof(R)) Pair {
  R parts[2];
};

using RectangleCopy = int(void*, void*, unsigned, const Size*, const Size*, const Size*, Size, Size,
                          Size, Size, void*, unsigned, void* const*, void**);
using GemmSizer = int(int, int, int, Size, Size, Size, Size, Size, Size, Size, Size, Size, void**,
                      Size*);
template <class Number>
using GemmOf = int(int, int, int, Size, Size, Size, Number, void*, Size, Size, void*, Size, Size,
                   Number, void*, Size, Size, void**, void**, void*);

struct RuntimeApi {
  Library library{"libOpenCL.so.1"};
  LOWSPAN_OPENCL(LOWSPAN_IMPORT)
};

struct BlasApi {
  Library library{"libclblast.so.1"};
  LOWSPAN_CLBLAST(LOWSPAN_IMPORT)
};

inline const RuntimeApi& cl() { return loaded<RuntimeApi>(); }
inline const BlasApi& blas() { return loaded<BlasApi>(); }

}  // namespace lowspan::detail::opencl
