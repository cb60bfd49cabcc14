#include "source/encoded.hpp"

namespace lowspan::detail {

template <class T>
EncodedSource<T>::EncodedSource(Queue<T>& queue, int threads, const Axis& rows, Entries entries,
                                Magnitude magnitude)
    : StripedSource<T>(
          queue, rows, entries.cols(), entries.order(), Storage::dense,
          [this](Index row, Index col, View<T> out) { cpu_.decode(entries_, row, col, out); }),
      cpu_(threads),
      entries_(std::move(entries)) {
  this->set_magnitude(magnitude);
}

template <class T>
Entries EncodedSource<T>::lines() const {
  const Entries scaled = entries_.times(this->fill_scale());
  return this->order() == Order::row_major ? scaled.transposed() : scaled;
}

// For lines L = Aᵀ, A = conj(L)ᴴ and Aᴴ = conj(L).
template <class T>
void EncodedSource<T>::product(bool flipped, ConstView<T> x, View<T> y) {
  if (x.empty() || y.empty() || x.cols() > LineSweep<T>::widest) {
    return flipped ? StripedSource<T>::multiply_adjoint(x, y) : StripedSource<T>::multiply(x, y);
  }
  const bool by_rows = this->order() == Order::row_major;
  const Entries a = lines();
  const LineSweep<T> sweep = cpu_.sweep(a, by_rows);
  flipped == by_rows ? sweep.multiply(1, x, 0, y) : sweep.multiply_adjoint(1, x, 0, y);
  this->complete(flipped, y);
}

template <class T>
bool EncodedSource<T>::sweeps_once(bool flipped, Index width) const {
  return flipped == (this->order() == Order::row_major) && cpu_.sweep(lines(), false).fuses(width);
}

template <class T>
bool EncodedSource<T>::fuses_power_step(bool flipped, Index width) const {
  return this->all_fuse(flipped, sweeps_once(flipped, width));
}

template <class T>
void EncodedSource<T>::power_step(bool flipped, ConstView<T> x, View<T> z, View<T> y) {
  if (!this->may_fuse(flipped) || !sweeps_once(flipped, x.cols())) {
    // NOLINTNEXTLINE(bugprone-parent-virtual-call): two line sweeps beat a sweep by stripes
    return Source<T>::power_step(flipped, x, z, y);
  }
  cpu_.sweep(lines(), flipped).power_step(x, z, y);
  this->complete(flipped, y);
}

LOWSPAN_INSTANTIATE(EncodedSource);

}  // namespace lowspan::detail
