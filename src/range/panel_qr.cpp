#include "range/panel_qr.hpp"

namespace lowspan::detail {

template <class T>
PanelQr<T>::PanelQr(Queue<T>& queue, Index max_rows, Index max_width, int threads)
    : queue_(queue),
      tall_(max_rows, max_width, threads),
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
  tall_.factor(v, t, pivots_);
  return {v, t, std::span(pivots_).first(width)};
}

LOWSPAN_INSTANTIATE(PanelQr);

}  // namespace lowspan::detail
