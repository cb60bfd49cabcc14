#pragma once

#include "backend/cpu/kernels/kernels.hpp"
#include "core/operand.hpp"

namespace lowspan::detail {

/// C ← α·A·B + β·C on up to `threads` threads. The result does not depend on their number.
///
/// Where one factor is narrow, only that one is packed, and the other streams through the kernel.
template <class T>
void gemm(const RealKernels<Real<T>>& kernels, int threads, Real<T> alpha, Operand<T> a,
          Operand<T> b, Real<T> beta, View<T> c);

/// C ← β·C plus the `chunks` row-major matrices at `partial`, added in double precision.
template <class T>
void add_partial_sums(const T* partial, Index chunks, Real<T> beta, View<T> c, int threads);

}  // namespace lowspan::detail
