#pragma once

// Copies and norms on the calling thread.

#include "backend/cpu/kernels/kernels.hpp"
#include "core/entries.hpp"

namespace lowspan::detail {

template <class T>
class Elementwise {
 public:
  explicit Elementwise(const RealKernels<Real<T>>& kernels) : kernels_(kernels) {}

  /// to ← scale·from, for any strides.
  void copy(Operand<T> from, View<T> to, double scale = 1) const;
  /// to ← α·from + β·to. With β = 0, `to` is not read.
  void add(Real<T> alpha, Operand<T> from, Real<T> beta, View<T> to) const;
  /// to ← the block of `from` at (row, col). Fastest when both are contiguous in the same
  /// direction.
  void decode(const Entries& from, Index row, Index col, View<T> to) const;
  /// ‖scale·A‖². Fastest when rows are contiguous.
  double sum_squares(ConstView<T> a, double scale) const;
  void row_squares(ConstView<T> a, double* out) const;

 private:
  /// The same for a `to` with contiguous columns.
  void decode_columns(const Entries& from, Index row, Index col, View<T> to) const;

  const RealKernels<Real<T>>& kernels_;
};

}  // namespace lowspan::detail
