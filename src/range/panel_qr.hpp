#pragma once

#include <span>
#include <vector>

#include "backend/queue.hpp"
#include "range/tall_qr.hpp"

namespace lowspan::detail {

/// Y = (I − V·T·Vᴴ)·R. The unit diagonal and the zeros of V and T are stored.
template <class T>
struct Panel {
  /// V's leading rows are in host memory, as T is; the rest, if any, have stayed on the device.
  ConstView<T> v;
  ConstView<T> v_rest;
  ConstView<T> t;
  /// |Rⱼⱼ|: how far column j of Y is from the span of those before it.
  std::span<const double> pivots;

  /// The factorization of Y's first columns.
  Panel leading(Index count) const {
    return {v.col_range(0, count), v_rest.col_range(0, count), t.block(0, 0, count, count),
            pivots.first(count)};
  }
};

/// Factors panels, on the host unless `on_device`. Each call reuses the memory of the last result.
template <class T>
class PanelQr {
 public:
  PanelQr(Queue<T>& queue, const Axis& rows, Index max_width, int threads, bool on_device = false);

  /// Factors the rows of Y from `first` on. On the device, they become part of the result.
  Panel<T> factor(View<T> y, Index first);

 private:
  Panel<T> factor_on_device(View<T> y);

  Queue<T>& queue_;
  Axis rows_;
  bool on_device_;
  TallQr<T> tall_;
  Matrix<T> v_;
  Matrix<T> t_;
  /// [V₂ᴴ·V₂, τ] for the rows V₂ that stay on the device, there and on the host.
  Matrix<T> device_products_;
  Matrix<T> products_;
  std::vector<double> pivots_;
};

}  // namespace lowspan::detail
