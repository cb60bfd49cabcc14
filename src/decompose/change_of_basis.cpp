#include <algorithm>

#include "backend/blocking.hpp"
#include "backend/cpu/cpu_queue.hpp"
#include "backend/cpu/threads.hpp"
#include "core/message.hpp"
#include "lowspan/moments.hpp"

namespace lowspan {

// m ← C·m and v ← (C∘C)·(v − m²) + (C·m)², after Robert et al. (LDAdam).
template <std::floating_point T>
Moments<T> change_basis(MatrixView<const T> overlap, MatrixView<const T> first,
                        MatrixView<const T> second) {
  using namespace detail;
  require(first.rows() == overlap.cols() && second.rows() == first.rows() &&
              second.cols() == first.cols(),
          "both moments must have the same shape, with a row for each of the overlap's ",
          overlap.cols(), " columns");
  CpuQueue<T> queue(thread_count({}));
  const Matrix<T> weights = converted<T>(overlap);
  const Matrix<T> spread = converted<T>(second);
  for (Index k = 0; k < overlap.cols(); ++k) {
    for (Index i = 0; i < overlap.rows(); ++i) weights(i, k) *= overlap(i, k);
    for (Index j = 0; j < first.cols(); ++j) spread(k, j) -= first(k, j) * first(k, j);
  }
  Moments<T> moved{product<T>(queue, overlap, first), product<T>(queue, weights, spread)};
  for (Index j = 0; j < first.cols(); ++j) {
    for (Index i = 0; i < overlap.rows(); ++i) {
      moved.second(i, j) = std::abs(moved.second(i, j) + moved.first(i, j) * moved.first(i, j));
    }
  }
  return moved;
}

template Moments<float> change_basis(MatrixView<const float>, MatrixView<const float>,
                                     MatrixView<const float>);
template Moments<double> change_basis(MatrixView<const double>, MatrixView<const double>,
                                      MatrixView<const double>);

}  // namespace lowspan
