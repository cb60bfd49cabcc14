#pragma once

#include "source/compressed.hpp"
#include "source/source.hpp"

namespace lowspan::detail {

/// A sparse matrix, copied by rows and by columns so that both products only gather.
template <class T>
class SparseSource final : public Source<T> {
 public:
  SparseSource(Queue<T>& queue, const Axis& rows, const SparseView<T>& a, int threads);

  void multiply(ConstView<T> x, View<T> y) override;
  void multiply_adjoint(ConstView<T> x, View<T> y) override;
  void copy_block(Index row, Index col, View<T> out) override;
  Storage storage() const override { return Storage::sparse; }
  double entries() const override { return entries_; }
  std::optional<double> residual_squares(Operand<T> left, Operand<T> right) override;

  struct Means {
    /// In A's own scale.
    std::vector<T> all;
    /// What is still to be subtracted, in the source's new scale.
    std::vector<T> rest;
  };
  /// Subtracts their means from the columns that are more than half full, which at most doubles the
  /// entries. The other means hold at most half of ‖A‖², so subtracting them later cannot cancel.
  Means centre_full_columns();

 private:
  /// Checks and scales `by_cols_`, and derives `by_rows_`. Returns the factor.
  double finish();

  int threads_;
  Compressed<T> by_rows_;
  Compressed<T> by_cols_;
  Matrix<T> packed_;
  double entries_ = 0;
};

}  // namespace lowspan::detail
