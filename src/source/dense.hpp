#pragma once

#include "source/magnitude.hpp"

namespace lowspan::detail {

/// A dense matrix in the queue's memory.
template <class T>
class DenseSource final : public Source<T> {
 public:
  /// A matrix that lowspan has computed, and so needs no checks. Its columns lie along `cols`.
  DenseSource(Queue<T>& queue, Operand<T> a, const Axis& cols, Magnitude magnitude);
  /// The user's matrix. Checks that it is finite, and only then scales it if it must: in place if
  /// `overwrite`, and otherwise in a copy. `squares` is ‖a‖², if that is known.
  DenseSource(Queue<T>& queue, const Axis& rows, const Matrix<const T>& a, bool overwrite,
              std::optional<double> squares = {});

  void apply(bool flipped, ConstView<T> x, View<T> y) override {
    this->queue().multiply(1, flipped ? adjoint(a_) : a_, x, 0, y);
    this->complete(flipped, y);
  }
  void power_step(bool flipped, ConstView<T> x, View<T> z, View<T> y) override {
    if (!this->may_fuse(flipped) || !sweeps_once(flipped, x.cols()))
      return Source<T>::power_step(flipped, x, z, y);
    this->queue().power_step(flipped ? adjoint(a_) : a_, x, z, y);
    this->complete(flipped, y);
  }
  bool fuses_power_step(bool flipped, Index width) const override {
    return this->all_fuse(flipped, sweeps_once(flipped, width));
  }
  void copy_block(Index row, Index col, View<T> out) override {
    this->queue().copy(a_.block(row, col, out.rows(), out.cols()), out, 1);
  }
  bool has_changed() override { return !disposable_ && check_.has_changed(); }
  Matrix<T> take() override { return disposable_ ? own_ : Source<T>::take(); }
  bool disposable() const override { return disposable_; }

  std::optional<Entries> encoded() const override {
    return this->has_single() ? std::optional(entries_of(a_.view)) : std::nullopt;
  }

 private:
  bool sweeps_once(bool flipped, Index width) const {
    return this->queue().fuses_power_step(flipped ? a_.view.transposed() : a_.view, width);
  }

  Operand<T> a_;
  std::shared_ptr<void> owner_;
  Matrix<T> own_;
  NormCheck<T> check_;
  bool disposable_ = false;
};

}  // namespace lowspan::detail
