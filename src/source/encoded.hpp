#pragma once

#include "backend/host.hpp"
#include "source/striped.hpp"

namespace lowspan::detail {

/// Fills the tiles of a `StripedSource` with these entries.
template <class T>
auto decoder(const Entries& a) {
  return [a](Index row, Index col, View<T> out) { Host<T>::decode(a, row, col, out); };
}

/// A dense matrix on the host that is converted, scaled and shifted as it is read, and never
/// copied.
template <class T>
class EncodedSource : public StripedSource<T> {
 public:
  /// `queue` is on the host. Unless its magnitude is given, `measure` has to follow.
  EncodedSource(Queue<T>& queue, const Axis& rows, Entries entries, Magnitude magnitude = {})
      : StripedSource<T>(queue, rows, entries.cols(), entries.order(), Storage::dense,
                         decoder<T>(entries)),
        entries_(std::move(entries)) {
    this->magnitude_ = magnitude;
    this->layout_.has_single = true;
  }

  void apply(bool flipped, ConstView<T> x, View<T> y) override {
    if (x.empty() || y.empty() || x.cols() > Host<T>::widest_sweep)
      return StripedSource<T>::apply(flipped, x, y);
    Host<T>::multiply(scaled(), flipped, x, y);
    this->complete(flipped, y);
  }
  void power_step(bool flipped, ConstView<T> x, View<T> z, View<T> y) override {
    if (!this->may_fuse(flipped) || !Host<T>::fuses_power_step(entries_, flipped, x.cols())) {
      // NOLINTNEXTLINE(bugprone-parent-virtual-call): two line sweeps beat a sweep by stripes
      return Source<T>::power_step(flipped, x, z, y);
    }
    Host<T>::power_step(scaled(), flipped, x, z, y);
    this->complete(flipped, y);
  }
  bool fuses_power_step(bool flipped, Index width) const override {
    return this->all_fuse(flipped, Host<T>::fuses_power_step(entries_, flipped, width));
  }
  std::optional<Entries> encoded() const override { return scaled(); }

 private:
  Entries scaled() const { return entries_.times(this->fill_scale()); }

  Entries entries_;
};

}  // namespace lowspan::detail
