#pragma once

#include "source/source.hpp"

namespace lowspan::detail {

/// Aᴴ, for a source A that outlives this or is shared with it.
template <class T>
class AdjointSource final : public Source<T> {
 public:
  explicit AdjointSource(Source<T>& a)
      : Source<T>(a.queue(), a.col_axis(), a.row_axis(), a.magnitude()), a_(a) {}
  explicit AdjointSource(std::shared_ptr<Source<T>> a) : AdjointSource(*a) { held_ = std::move(a); }

  void multiply(ConstView<T> x, View<T> y) override { a_.multiply_adjoint(x, y); }
  void multiply_adjoint(ConstView<T> x, View<T> y) override { a_.multiply(x, y); }
  void power_step(bool flipped, ConstView<T> x, View<T> z, View<T> y) override {
    a_.power_step(!flipped, x, z, y);
  }
  bool fuses_power_step(bool flipped, Index width) const override {
    return a_.fuses_power_step(!flipped, width);
  }

  void copy_block(Index row, Index col, View<T> out) override {
    a_.copy_block(col, row, out.transposed());
    conjugate(out);
  }
  Order order() const override {
    return a_.order() == Order::row_major ? Order::column_major : Order::row_major;
  }

  Storage storage() const override { return a_.storage(); }
  double entries() const override { return a_.entries(); }
  std::optional<double> residual_squares(Operand<T> left, Operand<T> right) override {
    return a_.residual_squares(adjoint(right), adjoint(left));
  }

  std::optional<Entries> encoded() const override {
    const std::optional<Entries> entries = is_complex<T> ? std::nullopt : a_.encoded();
    return entries ? std::optional(entries->transposed()) : std::nullopt;
  }
  bool narrows() const override { return a_.narrows(); }
  std::shared_ptr<Source<Narrow<T>>> narrowed(Narrowing<T> how) override {
    how.flipped = !how.flipped;
    return std::make_shared<AdjointSource<Narrow<T>>>(a_.narrowed(how));
  }

 private:
  void conjugate(View<T> x) {
    if constexpr (is_complex<T>) this->queue().copy({x, true}, x, 1);
  }

  Source<T>& a_;
  std::shared_ptr<Source<T>> held_;
};

}  // namespace lowspan::detail
