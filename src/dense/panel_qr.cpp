#include "dense/panel_qr.hpp"

#include "backend/phase.hpp"

namespace lowspan::detail {

template <class T>
PanelQr<T>::PanelQr(Queue<T>& queue, const Axis& rows, Index max_width, bool on_device)
    : queue_(queue),
      rows_(rows),
      on_device_(on_device),
      tall_(on_device ? Axis() : rows, max_width),
      v_(on_device ? queue.matrix(rows.here(), max_width) : queue.staging(rows.here(), max_width)),
      t_(on_device ? queue.matrix(max_width, max_width) : queue.staging(max_width, max_width)),
      pivots_(queue.template staging<double>(max_width, 1)) {}

template <class T>
Panel<T> PanelQr<T>::factor(ConstView<T> y, Index first) {
  start(y, first);
  queue_.synchronize();
  return finish();
}

template <class T>
Panel<T> PanelQr<T>::reflectors_of(ConstView<T> y, Index first) {
  start(y, first);
  if (!on_device_) queue_.synchronize();
  Panel<T> panel = finish();
  panel.pivots = {};
  return panel;
}

template <class T>
void PanelQr<T>::start(ConstView<T> y, Index first) {
  y = rows_.from(y, first);
  first_ = first;
  height_ = y.rows();
  width_ = y.cols();
  if (!on_device_) return queue_.download(y, v());
  phase(queue_, "factor panel", [&] {
    queue_.copy(y, v(), 1);
    queue_.householder(v(), t(), pivots_.data());
  });
}

template <class T>
Panel<T> PanelQr<T>::finish() {
  const std::span<double> pivots(pivots_.data(), width_);
  if (!on_device_)
    phase(queue_, "factor panel", [&] { tall_.factor(v(), first_, t(), pivots); }, true);
  return {v(), t(), on_device_, pivots};
}

LOWSPAN_INSTANTIATE(PanelQr);

}  // namespace lowspan::detail
