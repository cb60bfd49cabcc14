#include "range/panel_qr.hpp"

#include "backend/phase.hpp"
#include "core/message.hpp"

namespace lowspan::detail {

template <class T>
PanelQr<T>::PanelQr(Queue<T>& queue, const Axis& rows, Index max_width, int threads, bool on_device)
    : queue_(queue),
      rows_(rows),
      on_device_(on_device),
      tall_(on_device ? Axis() : rows, max_width, threads),
      v_(queue.staging(on_device ? max_width : rows.here(), max_width)),
      t_(queue.staging(max_width, max_width)),
      device_products_(queue.matrix(on_device ? max_width : 0, max_width + 1)),
      products_(queue.staging(on_device ? max_width : 0, max_width + 1)),
      pivots_(max_width) {}

template <class T>
Panel<T> PanelQr<T>::factor(View<T> y, Index first) {
  y = rows_.from(y, first);
  if (on_device_) return factor_on_device(y);
  const Index width = y.cols();
  const View<T> v(v_.data(), y.rows(), width);
  const View<T> t(t_.data(), width, width);
  queue_.download(y, v);
  queue_.synchronize();
  phase(queue_, "factor panel", [&] { tall_.factor(v, first, t, pivots_); }, true);
  return {v, y.row_range(0, 0), t, std::span(pivots_).first(width)};
}

template <class T>
Panel<T> PanelQr<T>::factor_on_device(View<T> y) {
  const Index width = y.cols();
  const View<T> top(v_.data(), width, width);
  const View<T> t(t_.data(), width, width);
  const View<T> rest = y.rows_from(width);
  const View<T> there = device_products_.block(0, 0, width, width + 1);
  const View<T> here = products_.block(0, 0, width, width + 1);
  phase(queue_, "factor panel", [&] {
    require(queue_.householder(y, there.col_range(width, 1)), "this device cannot factor panels");
    queue_.multiply(1, adjoint(rest), rest, 0, there.col_range(0, width));
  });
  queue_.download(y.row_range(0, width), top);
  queue_.download(there, here);
  queue_.synchronize();

  // Column j of T is −τⱼ·T·Vᴴ·vⱼ above the diagonal, and τⱼ on it.
  for (Index j = 0; j < width; ++j) {
    pivots_[j] = std::abs(top(j, j));
    for (Index i = 0; i < j; ++i) top(i, j) = 0;
    top(j, j) = 1;
    for (Index i = 0; i < width; ++i) t(i, j) = i == j ? here(j, width) : T(0);
    for (Index k = 0; k < j; ++k) {
      T overlap = here(k, j);
      for (Index i = j; i < width; ++i) overlap += conj_if(true, top(i, k)) * top(i, j);
      for (Index i = 0; i <= k; ++i) t(i, j) -= t(j, j) * overlap * t(i, k);
    }
  }
  return {top, rest, t, std::span(pivots_).first(width)};
}

LOWSPAN_INSTANTIATE(PanelQr);

}  // namespace lowspan::detail
