#pragma once

#include <span>
#include <vector>

#include "backend/queue.hpp"
#include "dense/tall_qr.hpp"

namespace lowspan::detail {

/// Y = (I − V·T·Vᴴ)·R. The unit diagonal and the zeros of V and T are stored.
template <class T>
struct Panel {
  ConstView<T> v;
  ConstView<T> t;
  /// Whether V and T are in the device's memory, or in the host's.
  bool on_device = false;
  /// |Rⱼⱼ|: how far column j of Y is from the span of those before it.
  std::span<const double> pivots;

  /// The factorization of Y's first columns.
  Panel leading(Index count) const {
    return {v.col_range(0, count), t.block(0, 0, count, count), on_device, pivots.first(count)};
  }
};

/// Whether the queue's device can factor panels along this axis.
template <class T>
bool device_takes_panels(Queue<T>& queue, const Axis& rows) {
  return !rows.sharded() && queue.solver() != nullptr;
}

/// Factors panels, on the host unless `on_device`. Each reuses the memory of the last result.
template <class T>
class PanelQr {
 public:
  PanelQr(Queue<T>& queue, const Axis& rows, Index max_width, bool on_device = false);

  /// Factors the rows of Y from `first` on.
  Panel<T> factor(ConstView<T> y, Index first);
  /// The same without the pivots, which spares a device that factors panels the wait.
  Panel<T> reflectors_of(ConstView<T> y, Index first);

  /// `factor` in two halves, between which the caller waits for the queue.
  void start(ConstView<T> y, Index first);
  Panel<T> finish();

 private:
  View<T> v() const { return {v_.data(), height_, width_}; }
  View<T> t() const { return {t_.data(), width_, width_}; }

  Queue<T>& queue_;
  Axis rows_;
  bool on_device_;
  TallQr<T> tall_;
  Matrix<T> v_;
  Matrix<T> t_;
  Matrix<double> pivots_;
  /// Of the panel that has been started.
  Index first_ = 0;
  Index height_ = 0;
  Index width_ = 0;
};

}  // namespace lowspan::detail
