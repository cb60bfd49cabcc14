#pragma once

// NVIDIA's libraries, loaded on first use. Each accessor throws DeviceError if its one is missing.

#include <cublas_v2.h>
#include <cuda.h>
#include <cusolverDn.h>

#include "backend/device/library.hpp"

namespace lowspan::detail::cuda {

struct DriverApi {
  Library library{"libcuda.so.1"};
  LOWSPAN_IMPORT(cuCtxPopCurrent);
  LOWSPAN_IMPORT(cuCtxPushCurrent);
  LOWSPAN_IMPORT(cuCtxSynchronize);
  LOWSPAN_IMPORT(cuDeviceGet);
  LOWSPAN_IMPORT(cuDeviceGetCount);
  LOWSPAN_IMPORT(cuDeviceGetName);
  LOWSPAN_IMPORT(cuDevicePrimaryCtxRetain);
  LOWSPAN_IMPORT(cuEventCreate);
  LOWSPAN_IMPORT(cuEventDestroy);
  LOWSPAN_IMPORT(cuEventElapsedTime);
  LOWSPAN_IMPORT(cuEventRecord);
  LOWSPAN_IMPORT(cuEventSynchronize);
  LOWSPAN_IMPORT(cuGetErrorString);
  LOWSPAN_IMPORT(cuInit);
  LOWSPAN_IMPORT(cuLaunchKernel);
  LOWSPAN_IMPORT(cuMemAllocAsync);
  LOWSPAN_IMPORT(cuMemAllocHost);
  LOWSPAN_IMPORT(cuMemFreeAsync);
  LOWSPAN_IMPORT(cuMemFreeHost);
  LOWSPAN_IMPORT(cuMemcpy2DAsync);
  LOWSPAN_IMPORT(cuModuleGetFunction);
  LOWSPAN_IMPORT(cuModuleLoadData);
  LOWSPAN_IMPORT(cuPointerGetAttribute);
  LOWSPAN_IMPORT(cuStreamCreate);
  LOWSPAN_IMPORT(cuStreamDestroy);
  LOWSPAN_IMPORT(cuStreamSynchronize);
  LOWSPAN_IMPORT(cuStreamWaitEvent);
};

struct BlasApi {
  Library library{message("libcublas.so.", CUBLAS_VER_MAJOR)};
  LOWSPAN_IMPORT(cublasCgemm_64);
  LOWSPAN_IMPORT(cublasCreate);
  LOWSPAN_IMPORT(cublasDestroy);
  LOWSPAN_IMPORT(cublasDgemm_64);
  LOWSPAN_IMPORT(cublasSetMathMode);
  LOWSPAN_IMPORT(cublasSetStream);
  LOWSPAN_IMPORT(cublasSgemm_64);
  LOWSPAN_IMPORT(cublasZgemm_64);
};

struct SolverApi {
  Library library{message("libcusolver.so.", CUSOLVER_VER_MAJOR)};
  LOWSPAN_IMPORT(cusolverDnCreate);
  LOWSPAN_IMPORT(cusolverDnDestroy);
  LOWSPAN_IMPORT(cusolverDnSetStream);
  LOWSPAN_IMPORT(cusolverDnXgeqrf);
  LOWSPAN_IMPORT(cusolverDnXgeqrf_bufferSize);
};

inline const DriverApi& driver() { return loaded<DriverApi>(); }
inline const BlasApi& blas() { return loaded<BlasApi>(); }
inline const SolverApi& solver() { return loaded<SolverApi>(); }

inline void check(CUresult status, const char* doing) {
  if (status == CUDA_SUCCESS) return;
  const char* text = nullptr;
  driver().cuGetErrorString(status, &text);
  throw DeviceError(
      message("CUDA failed to ", doing, ": ", text == nullptr ? "unknown error" : text));
}

inline void check(cublasStatus_t status, const char* doing) {
  if (status == CUBLAS_STATUS_SUCCESS) return;
  throw DeviceError(message("cuBLAS failed to ", doing, " with status ", status,
                            status == CUBLAS_STATUS_ALLOC_FAILED ? " (out of memory)" : ""));
}

inline void check(cusolverStatus_t status, const char* doing) {
  if (status == CUSOLVER_STATUS_SUCCESS) return;
  throw DeviceError(message("cuSOLVER failed to ", doing, " with status ", status,
                            status == CUSOLVER_STATUS_ALLOC_FAILED ? " (out of memory)" : ""));
}

}  // namespace lowspan::detail::cuda
