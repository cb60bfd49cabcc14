#pragma once

#include "source/source.hpp"

namespace lowspan::detail {

/// A dense matrix in the queue's memory.
template <class T>
class DenseSource final : public Source<T> {
 public:
  /// A matrix that lowspan has computed, and so needs no checks.
  DenseSource(Queue<T>& queue, Operand<T> a, Magnitude magnitude);
  /// The user's matrix. Checks that it is finite, and only then scales it if it must: in place if
  /// `overwrite`, and otherwise in a copy.
  DenseSource(Queue<T>& queue, ConstView<T> a, bool overwrite);

  void multiply(ConstView<T> x, View<T> y) override;
  void multiply_adjoint(ConstView<T> x, View<T> y) override;
  void power_step(bool flipped, ConstView<T> x, View<T> z, View<T> y) override {
    this->queue().power_step(flipped ? adjoint(a_) : a_, x, z, y);
  }
  bool fuses_power_step(bool flipped, Index width) const override {
    return this->queue().fuses_power_step(flipped ? a_.view.transposed() : a_.view, width);
  }
  void copy_block(Index row, Index col, View<T> out) override;
  Order order() const override { return nearest_order(a_.view); }
  bool is_dense() const override { return true; }
  Matrix<T> take() override { return spendable_ ? own_ : Source<T>::take(); }
  bool spendable() const override { return spendable_; }

 private:
  Operand<T> a_;
  Matrix<T> own_;
  bool spendable_ = false;
};

}  // namespace lowspan::detail
