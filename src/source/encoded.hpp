#pragma once

#include "backend/host.hpp"
#include "source/striped.hpp"

namespace lowspan::detail {

/// A dense matrix on the host that is converted, scaled and shifted as it is read, and never
/// copied.
template <class T>
class EncodedSource final : public StripedSource<T> {
 public:
  /// `queue` is on the host. Unless its magnitude is given, `measure` has to follow.
  EncodedSource(Queue<T>& queue, const Axis& rows, Entries entries, Magnitude magnitude = {});

  void apply(bool flipped, ConstView<T> x, View<T> y) override;
  void power_step(bool flipped, ConstView<T> x, View<T> z, View<T> y) override;
  bool fuses_power_step(bool flipped, Index width) const override;

  std::optional<Entries> encoded() const override { return scaled(); }

 private:
  Entries scaled() const { return entries_.times(this->fill_scale()); }

  Entries entries_;
};

}  // namespace lowspan::detail
