#pragma once

// Each library's statuses as exceptions.

#include <array>

#include "backend/cuda/api.hpp"
#include "backend/device/stream.hpp"
#include "core/message.hpp"

namespace lowspan::detail::cuda {

inline void check(int status, const char* doing) {
  if (status == 0) return;
  const char* text = nullptr;
  driver().cuGetErrorString(status, &text);
  const std::string what =
      message("CUDA failed to ", doing, ": ", text == nullptr ? "unknown error" : text);
  if (status == out_of_memory) throw DeviceFull(what);
  throw DeviceError(what);
}

inline void check_library(const char* library, int status, int when_full, const char* doing) {
  if (status == 0) return;
  const std::string what = message(library, " failed to ", doing, " with status ", status);
  if (status == when_full) throw DeviceFull(what + ": the device is out of memory");
  throw DeviceError(what);
}

inline void check_blas(int status, const char* doing) {
  check_library("cuBLAS", status, blas_alloc_failed, doing);
}

inline void check_solver(int status, const char* doing) {
  check_library("cuSOLVER", status, solver_alloc_failed, doing);
}

/// On a full device, creating a handle may fail with any status.
inline void check_start(const char* library, int status) {
  if (status != 0)
    throw DeviceFull(message(library, " failed to start with status ", status,
                             "; the device may be out of memory"));
}

inline int type_of(Precision precision) {
  return std::array{real32, real64, complex32, complex64}[static_cast<int>(precision)];
}

}  // namespace lowspan::detail::cuda
