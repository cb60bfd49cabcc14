#pragma once

#include "source/wrapper.hpp"

namespace lowspan::detail {

/// Aᴴ, for a source A that outlives this or is shared with it.
template <class T>
class AdjointSource final : public Wrapper<T> {
 public:
  explicit AdjointSource(Source<T>& a) : AdjointSource(borrowed(a)) {}
  explicit AdjointSource(const std::shared_ptr<Source<T>>& a)
      : Wrapper<T>(a, a->col_axis(), a->row_axis()) {
    this->layout_.order = a->order() == Order::row_major ? Order::column_major : Order::row_major;
  }

  void apply(bool flipped, ConstView<T> x, View<T> y) override { inner().apply(!flipped, x, y); }
  void power_step(bool flipped, ConstView<T> x, View<T> z, View<T> y) override {
    inner().power_step(!flipped, x, z, y);
  }
  bool fuses_power_step(bool flipped, Index width) const override {
    return inner().fuses_power_step(!flipped, width);
  }
  void copy_block(Index row, Index col, View<T> out) override {
    inner().copy_block(col, row, out.transposed());
    if constexpr (is_complex<T>) this->queue().copy({out, true}, out, 1);
  }
  void for_tiles(Index height, Index width, const typename Source<T>::Visit& visit) override {
    inner().for_tiles(width, height, [&](Index row, Index col, View<T> tile) {
      if constexpr (is_complex<T>) this->queue().copy({tile, true}, tile, 1);
      visit(col, row, tile.transposed());
    });
  }
  std::optional<double> residual_squares(Operand<T> left, Operand<T> right) override {
    return inner().residual_squares(adjoint(right), adjoint(left));
  }
  std::optional<Entries> encoded() const override {
    const std::optional<Entries> entries = is_complex<T> ? std::nullopt : inner().encoded();
    return entries ? std::optional(entries->transposed()) : std::nullopt;
  }
  std::shared_ptr<Source<Single<T>>> in_single(SingleRequest<T> how) override {
    how.flipped = !how.flipped;
    return std::make_shared<AdjointSource<Single<T>>>(inner().in_single(how));
  }

 private:
  using Wrapper<T>::inner;
};

}  // namespace lowspan::detail
