#include "range/panel_qr.hpp"

#include "lapack/lapack.hpp"

namespace lowspan::detail {

template <class T>
PanelQr<T>::PanelQr(Queue<T>& queue, Index max_rows, Index max_width)
    : queue_(queue),
      v_(queue.staging(max_rows, max_width)),
      t_(queue.staging(max_width, max_width)),
      pivots_(max_width) {}

template <class T>
Panel<T> PanelQr<T>::factor(ConstView<T> y) {
  const Index width = y.cols();
  const View<T> v(v_.data(), y.rows(), width);
  const View<T> t(t_.data(), width, width);
  queue_.download(y, v);
  queue_.synchronize();
  lapack::Routines<T>::qr(v, t);
  for (Index j = 0; j < width; ++j) {
    pivots_[j] = std::abs(v(j, j));
    for (Index i = 0; i < j; ++i) v(i, j) = t(j, i) = 0;
    v(j, j) = 1;
  }
  return {v, t, std::span(pivots_).first(width)};
}

LOWSPAN_INSTANTIATE(PanelQr);

}  // namespace lowspan::detail
