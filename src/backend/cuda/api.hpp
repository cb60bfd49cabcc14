#pragma once

// What lowspan uses of NVIDIA's libraries, which is the same in CUDA 12 and 13. Handles are void
// pointers and enumerations are ints.

#include <cstddef>
#include <cstdint>

#include "backend/device/library.hpp"

// clang-format off
#define LOWSPAN_CUDA_CONSTANTS(X)                                                  \
  X(out_of_memory, CUDA_ERROR_OUT_OF_MEMORY, 2)                                    \
  X(not_ready, CUDA_ERROR_NOT_READY, 600)                                          \
  X(non_blocking, CU_STREAM_NON_BLOCKING, 1)                                       \
  X(untimed, CU_EVENT_DISABLE_TIMING, 2)                                           \
  X(host_memory, CU_MEMORYTYPE_HOST, 1)                                            \
  X(device_memory, CU_MEMORYTYPE_DEVICE, 2)                                        \
  X(owning_device, CU_POINTER_ATTRIBUTE_DEVICE_ORDINAL, 9)                         \
  X(clock_khz, CU_DEVICE_ATTRIBUTE_CLOCK_RATE, 13)                                 \
  X(multiprocessors, CU_DEVICE_ATTRIBUTE_MULTIPROCESSOR_COUNT, 16)                 \
  X(memory_clock_khz, CU_DEVICE_ATTRIBUTE_MEMORY_CLOCK_RATE, 36)                   \
  X(bus_bits, CU_DEVICE_ATTRIBUTE_GLOBAL_MEMORY_BUS_WIDTH, 37)                     \
  X(capability_major, CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MAJOR, 75)            \
  X(capability_minor, CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MINOR, 76)            \
  X(double_slowdown, CU_DEVICE_ATTRIBUTE_SINGLE_TO_DOUBLE_PRECISION_PERF_RATIO, 87) \
  X(real32, CUDA_R_32F, 0)                                                         \
  X(real64, CUDA_R_64F, 1)                                                         \
  X(complex32, CUDA_C_32F, 4)                                                      \
  X(complex64, CUDA_C_64F, 5)                                                      \
  X(blas_alloc_failed, CUBLAS_STATUS_ALLOC_FAILED, 3)                              \
  X(as_stored, CUBLAS_OP_N, 0)                                                     \
  X(as_transpose, CUBLAS_OP_T, 1)                                                  \
  X(as_adjoint, CUBLAS_OP_C, 2)                                                    \
  X(lower_triangle, CUBLAS_FILL_MODE_LOWER, 0)                                     \
  X(from_the_left, CUBLAS_SIDE_LEFT, 0)                                            \
  X(stored_diagonal, CUBLAS_DIAG_NON_UNIT, 0)                                      \
  X(compute32, CUBLAS_COMPUTE_32F, 68)                                             \
  X(compute64, CUBLAS_COMPUTE_64F, 70)                                             \
  X(compute_tf32, CUBLAS_COMPUTE_32F_FAST_TF32, 77)                                \
  X(any_algorithm, CUBLAS_GEMM_DEFAULT, -1)                                        \
  X(solver_alloc_failed, CUSOLVER_STATUS_ALLOC_FAILED, 2)                          \
  X(with_vectors, CUSOLVER_EIG_MODE_VECTOR, 1)

#define LOWSPAN_CUDA_DRIVER(X)                                                     \
  X(cuCtxPopCurrent_v2, int(void**))                                               \
  X(cuCtxPushCurrent_v2, int(void*))                                               \
  X(cuCtxSynchronize, int())                                                       \
  X(cuDeviceGet, int(int*, int))                                                   \
  X(cuDeviceGetAttribute, int(int*, int, int))                                     \
  X(cuDeviceGetCount, int(int*))                                                   \
  X(cuDeviceGetName, int(char*, int, int))                                         \
  X(cuDevicePrimaryCtxRetain, int(void**, int))                                    \
  X(cuDeviceTotalMem_v2, int(std::size_t*, int))                                   \
  X(cuDriverGetVersion, int(int*))                                                 \
  X(cuEventCreate, int(void**, unsigned))                                          \
  X(cuEventDestroy_v2, int(void*))                                                 \
  X(cuEventElapsedTime, int(float*, void*, void*))                                 \
  X(cuEventQuery, int(void*))                                                      \
  X(cuEventRecord, int(void*, void*))                                              \
  X(cuEventSynchronize, int(void*))                                                \
  X(cuGetErrorString, int(int, const char**))                                      \
  X(cuInit, int(unsigned))                                                         \
  X(cuLaunchKernel, int(void*, unsigned, unsigned, unsigned, unsigned, unsigned,   \
                        unsigned, unsigned, void*, void**, void**))                \
  X(cuMemAllocHost_v2, int(void**, std::size_t))                                   \
  X(cuMemAlloc_v2, int(Address*, std::size_t))                                     \
  X(cuMemFreeHost, int(void*))                                                     \
  X(cuMemFree_v2, int(Address))                                                    \
  X(cuMemcpy2DAsync_v2, int(const Copy2D*, void*))                                 \
  X(cuModuleGetFunction, int(void**, void*, const char*))                          \
  X(cuModuleLoadData, int(void**, const void*))                                    \
  X(cuPointerGetAttribute, int(void*, int, Address))                               \
  X(cuStreamCreate, int(void**, unsigned))                                         \
  X(cuStreamDestroy_v2, int(void*))                                                \
  X(cuStreamSynchronize, int(void*))                                               \
  X(cuStreamWaitEvent, int(void*, void*, unsigned))

// Drivers before that of CUDA 12.5 lack this.
#define LOWSPAN_CUDA_NEWER_DRIVER(X) X(cuCtxRecordEvent, int(void*, void*))

#define LOWSPAN_CUBLAS(X)                                                          \
  X(cublasCreate_v2, int(void**))                                                  \
  X(cublasDestroy_v2, int(void*))                                                  \
  X(cublasDtrsm_v2, int(void*, int, int, int, int, int, int, const void*,          \
                        const void*, int, void*, int))                             \
  X(cublasGemmStridedBatchedEx_64,                                                 \
    int(void*, int, int, Size, Size, Size, const void*, const void*, int, Size,    \
        long long, const void*, int, Size, long long, const void*, void*, int,     \
        Size, long long, Size, int, int))                                          \
  X(cublasGemmEx_64,                                                               \
    int(void*, int, int, Size, Size, Size, const void*, const void*, int, Size,    \
        const void*, int, Size, const void*, void*, int, Size, int, int))          \
  X(cublasGetProperty, int(int, int*))                                             \
  X(cublasSetStream_v2, int(void*, void*))                                         \
  X(cublasZtrsm_v2, int(void*, int, int, int, int, int, int, const void*,          \
                        const void*, int, void*, int))

#define LOWSPAN_CUSOLVER(X)                                                        \
  X(cusolverDnCreate, int(void**))                                                 \
  X(cusolverDnCreateParams, int(void**))                                           \
  X(cusolverDnDestroy, int(void*))                                                 \
  X(cusolverDnDestroyParams, int(void*))                                           \
  X(cusolverDnSetStream, int(void*, void*))                                        \
  X(cusolverDnXgeqrf, int(void*, void*, Size, Size, int, void*, Size, int, void*,  \
                          int, void*, std::size_t, void*, std::size_t, int*))      \
  X(cusolverDnXgeqrf_bufferSize,                                                   \
    int(void*, void*, Size, Size, int, const void*, Size, int, const void*, int,   \
        std::size_t*, std::size_t*))                                               \
  X(cusolverDnXgesvd,                                                              \
    int(void*, void*, signed char, signed char, Size, Size, int, void*, Size, int, \
        void*, int, void*, Size, int, void*, Size, int, void*, std::size_t, void*, \
        std::size_t, int*))                                                        \
  X(cusolverDnXgesvd_bufferSize,                                                   \
    int(void*, void*, signed char, signed char, Size, Size, int, const void*,      \
        Size, int, const void*, int, const void*, Size, int, const void*, Size,    \
        int, std::size_t*, std::size_t*))                                          \
  X(cusolverDnXpotrf, int(void*, void*, int, Size, int, void*, Size, int, void*,   \
                          std::size_t, void*, std::size_t, int*))                  \
  X(cusolverDnXpotrf_bufferSize, int(void*, void*, int, Size, int, const void*,    \
                                     Size, int, std::size_t*, std::size_t*))       \
  X(cusolverDnXsyevd, int(void*, void*, int, int, Size, int, void*, Size, int,     \
                          void*, int, void*, std::size_t, void*, std::size_t,      \
                          int*))                                                   \
  X(cusolverDnXsyevd_bufferSize,                                                   \
    int(void*, void*, int, int, Size, int, const void*, Size, int, const void*,    \
        int, std::size_t*, std::size_t*))                                          \
  X(cusolverGetProperty, int(int, int*))

#define LOWSPAN_NVRTC(X)                                                           \
  X(nvrtcCompileProgram, int(void*, int, const char* const*))                      \
  X(nvrtcCreateProgram, int(void**, const char*, const char*, int,                 \
                            const char* const*, const char* const*))               \
  X(nvrtcDestroyProgram, int(void**))                                              \
  X(nvrtcGetCUBIN, int(void*, char*))                                              \
  X(nvrtcGetCUBINSize, int(void*, std::size_t*))                                   \
  X(nvrtcGetNumSupportedArchs, int(int*))                                          \
  X(nvrtcGetPTX, int(void*, char*))                                                \
  X(nvrtcGetPTXSize, int(void*, std::size_t*))                                     \
  X(nvrtcGetProgramLog, int(void*, char*))                                         \
  X(nvrtcGetProgramLogSize, int(void*, std::size_t*))                              \
  X(nvrtcGetSupportedArchs, int(int*))                                             \
  X(nvrtcVersion, int(int*, int*))
// clang-format on

namespace lowspan::detail::cuda {

LOWSPAN_CUDA_CONSTANTS(LOWSPAN_CONSTANT)

using Address = unsigned long long;
using Size = std::int64_t;

/// CUDA_MEMCPY2D.
struct Copy2D {
  struct End {
    std::size_t x = 0;
    std::size_t y = 0;
    int memory = 0;
    void* host = nullptr;
    Address device = 0;
    void* array = nullptr;
    std::size_t pitch = 0;
  };

  End from;
  End to;
  std::size_t line_bytes;
  std::size_t lines;
};

struct DriverApi {
  Library library{"libcuda.so.1"};
  LOWSPAN_CUDA_DRIVER(LOWSPAN_IMPORT)
  LOWSPAN_CUDA_NEWER_DRIVER(LOWSPAN_IMPORT_IF_PRESENT)
};

struct BlasApi {
  Library library;
  LOWSPAN_CUBLAS(LOWSPAN_IMPORT)
};

struct SolverApi {
  Library library;
  LOWSPAN_CUSOLVER(LOWSPAN_IMPORT)
};

struct CompilerApi {
  Library library;
  LOWSPAN_NVRTC(LOWSPAN_IMPORT)
};

inline const DriverApi& driver() { return loaded<DriverApi>(); }

}  // namespace lowspan::detail::cuda
