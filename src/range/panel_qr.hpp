#pragma once

#include <span>
#include <vector>

#include "backend/queue.hpp"
#include "range/tall_qr.hpp"

namespace lowspan::detail {

/// Y = (I − V·T·Vᴴ)·R, in host memory. The unit diagonal and the zeros of V and T are stored.
template <class T>
struct Panel {
  ConstView<T> v;
  ConstView<T> t;
  /// |Rⱼⱼ|: how far column j of Y is from the span of those before it.
  std::span<const double> pivots;
};

/// Factors panels on the host. Each call reuses the memory of the last one's result.
template <class T>
class PanelQr {
 public:
  PanelQr(Queue<T>& queue, Index max_rows, Index max_width, int threads);

  Panel<T> factor(ConstView<T> y);

 private:
  Queue<T>& queue_;
  TallQr<T> tall_;
  Matrix<T> v_;
  Matrix<T> t_;
  std::vector<double> pivots_;
};

}  // namespace lowspan::detail
