#pragma once

// What the simulated cuBLAS and cuSOLVER share.

#include <cublas_v2.h>

#include <algorithm>

#include "core/scalar.hpp"
#include "simulator/engine.hpp"
#include "simulator/memory.hpp"

namespace simulator {

/// op(A), which has `rows` and `cols`, for a matrix A on the device.
template <class T>
struct Factor {
  Factor(cublasOperation_t operation, const void* address, int64_t rows, int64_t cols,
         int64_t leading)
      : op(operation), ld(leading) {
    if (op != CUBLAS_OP_N) std::swap(rows, cols);
    demand(op <= CUBLAS_OP_C && rows >= 0 && cols >= 0 && ld >= std::max<int64_t>(rows, 1),
           "a leading dimension must be at least the number of stored rows");
    demand(reinterpret_cast<std::uintptr_t>(address) % sizeof(T) == 0, "a matrix must be aligned");
    data = resolve_matrix<T>(address, rows, cols, ld);
  }

  T& stored(int64_t i, int64_t j) const { return data.get()[i + j * ld]; }
  T operator()(int64_t i, int64_t j) const {
    return op == CUBLAS_OP_N ? stored(i, j)
                             : lowspan::detail::conj_if(op == CUBLAS_OP_C, stored(j, i));
  }

  cublasOperation_t op;
  int64_t ld;
  std::shared_ptr<T> data;
};

/// Calls `work.operator()<T>()` for the element type.
template <class Work>
void with_type(cudaDataType type, const Work& work) {
  if (type == CUDA_R_32F) return work.template operator()<float>();
  if (type == CUDA_R_64F) return work.template operator()<double>();
  if (type == CUDA_C_32F) return work.template operator()<std::complex<float>>();
  demand(type == CUDA_C_64F, "only the four types of BLAS are simulated");
  work.template operator()<std::complex<double>>();
}

/// A handle needs memory on the device, though none is counted for it here.
template <class Handle, class Status>
Status create_handle(Handle** handle, Status failure) {
  const std::lock_guard lock(host_mutex());
  if (counters().live_bytes >= settings().memory_bytes) return failure;
  return guarded(failure, [&] {
    demand_context();
    ++counters().handles;
    *handle = new Handle;
  });
}

}  // namespace simulator
