#pragma once

#include "source/compressed.hpp"
#include "source/source.hpp"

namespace lowspan::detail {

/// A sparse matrix, read where it lies. A transposed copy is made only for a product that needs
/// one.
template <class T>
class SparseSource final : public Source<T> {
 public:
  /// The user's matrix. Checks it, and scales a copy of its values if it must.
  SparseSource(Queue<T>& queue, const Axis& rows, const SparseView<T>& a, int threads);
  /// A matrix that needs no checks, given by its rows or columns.
  SparseSource(Queue<T>& queue, const Axis& rows, Index cols, Order order, Compressed<T> lines,
               int threads, Magnitude magnitude);

  void multiply(ConstView<T> x, View<T> y) override;
  void multiply_adjoint(ConstView<T> x, View<T> y) override;
  void power_step(bool flipped, ConstView<T> x, View<T> z, View<T> y) override;
  void copy_block(Index row, Index col, View<T> out) override;
  Order order() const override { return order_; }
  Storage storage() const override { return Storage::sparse; }
  double entries() const override { return entries_; }
  std::optional<double> residual_squares(Operand<T> left, Operand<T> right) override;
  void detach() override;

  bool narrows() const override { return true; }
  std::shared_ptr<Source<Narrow<T>>> narrowed(Narrowing<T> how) override;

  struct Means {
    /// In A's own scale.
    std::vector<T> all;
    /// What is still to be subtracted, in the source's new scale.
    std::vector<T> rest;
  };
  /// If the means hold more than `largest_share` of ‖A‖², subtracts them from the columns that are
  /// more than half full, which at most doubles the entries. The other means hold at most half, so
  /// subtracting them later cannot cancel.
  Means centre_full_columns(double largest_share);

 private:
  /// Checks and scales the lines in `order_`. Returns the factor.
  double measure();
  const Compressed<T>& lines(Order order);
  /// Each column's sum of entries less `mean`, over the processes, and its count of entries here.
  std::vector<Wide<T>> column_sums(const std::vector<Wide<T>>& mean, std::vector<double>& counts);

  int threads_;
  Order order_;
  Compressed<T> given_;
  std::optional<Compressed<T>> transposed_;
  Matrix<T> packed_;
  double entries_ = 0;
};

}  // namespace lowspan::detail
