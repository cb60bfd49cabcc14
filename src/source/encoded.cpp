#include "source/encoded.hpp"

namespace lowspan::detail {

template <class T>
EncodedSource<T>::EncodedSource(Queue<T>& queue, const Axis& rows, Entries entries,
                                Magnitude magnitude)
    : StripedSource<T>(
          queue, rows, entries.cols(), entries.order(), Storage::dense,
          [this](Index row, Index col, View<T> out) { Host<T>::decode(entries_, row, col, out); }),
      entries_(std::move(entries)) {
  this->magnitude_ = magnitude;
  this->layout_.narrows = true;
}

template <class T>
void EncodedSource<T>::apply(bool flipped, ConstView<T> x, View<T> y) {
  if (x.empty() || y.empty() || x.cols() > Host<T>::widest_sweep)
    return StripedSource<T>::apply(flipped, x, y);
  Host<T>::multiply(scaled(), flipped, x, y);
  this->complete(flipped, y);
}

template <class T>
bool EncodedSource<T>::fuses_power_step(bool flipped, Index width) const {
  return this->all_fuse(flipped, Host<T>::fuses_power_step(entries_, flipped, width));
}

template <class T>
void EncodedSource<T>::power_step(bool flipped, ConstView<T> x, View<T> z, View<T> y) {
  if (!this->may_fuse(flipped) || !Host<T>::fuses_power_step(entries_, flipped, x.cols())) {
    // NOLINTNEXTLINE(bugprone-parent-virtual-call): two line sweeps beat a sweep by stripes
    return Source<T>::power_step(flipped, x, z, y);
  }
  Host<T>::power_step(scaled(), flipped, x, z, y);
  this->complete(flipped, y);
}

LOWSPAN_INSTANTIATE(EncodedSource);

}  // namespace lowspan::detail
