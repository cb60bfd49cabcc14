#pragma once

#include "backend/sparse_product.hpp"
#include "source/source.hpp"

namespace lowspan::detail {

/// A sparse matrix, read where it lies. A transposed copy is made only for a product that needs
/// one.
template <class T>
class SparseSource final : public Source<T> {
 public:
  /// A matrix that is given by its rows or columns. Unless its magnitude is given, it is checked,
  /// and a copy of its values is scaled if it must be.
  SparseSource(Queue<T>& queue, const Axis& rows, Index cols, Order order, Compressed<T> lines,
               std::optional<Magnitude> magnitude = {});

  /// The lines in the order in which they were given.
  const Compressed<T>& given() const { return given_.matrix(); }
  /// ‖scale·A‖² of this process's rows.
  double squares(double scale) const;

  void apply(bool flipped, ConstView<T> x, View<T> y) override;
  void power_step(bool flipped, ConstView<T> x, View<T> z, View<T> y) override;
  void copy_block(Index row, Index col, View<T> out) override;
  std::optional<double> residual_squares(Operand<T> left, Operand<T> right) override;
  void detach() override;
  std::shared_ptr<Source<Single<T>>> in_single(SingleRequest<T> how) override;

 private:
  SparseProduct<T>& lines(Order order);
  std::optional<double> residual_by_traces(Operand<T> left, Operand<T> right);

  SparseProduct<T> given_;
  std::optional<SparseProduct<T>> transposed_;
};

}  // namespace lowspan::detail
