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

 private:
  SparseProduct<T>& lines(Order order);

  Order order_;
  SparseProduct<T> given_;
  std::optional<SparseProduct<T>> transposed_;
  double entries_ = 0;
};

/// Says which is the first entry that is not finite, if any, of a block at (row, col) that is given
/// by its lines.
template <class T>
std::string describe_non_finite(const Compressed<T>& lines, Order order, Index row, Index col,
                                const char* name = "the matrix");

}  // namespace lowspan::detail
