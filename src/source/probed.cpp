#include "source/probed.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "backend/blocking.hpp"
#include "core/message.hpp"
#include "dense/eigenpairs.hpp"
#include "dense/thin_qr.hpp"
#include "source/magnitude.hpp"

namespace lowspan::detail {
namespace {

/// The c for which a mean of s squared normals is below c with probability at most e⁻ˣ (Chernoff).
double lowest_mean_square(double s, double x) {
  double c = 0;
  for (int step = 0; step < 50; ++step) c = std::exp(c - 1 - 2 * x / s);
  return c;
}

}  // namespace

template <class T>
ProbedSource<T>::ProbedSource(const std::shared_ptr<Source<T>>& a, std::uint64_t seed,
                              double cancelled)
    : Wrapper<T>(a) {
  Queue<T>& queue = this->queue();
  const Matrix<T> omega = queue.matrix(this->cols(), probe_count + sketch_width);
  const Matrix<T> y = queue.matrix(this->rows(), omega.cols());
  queue.gaussian({seed, Substreams::bounds}, omega);
  // With this variance, ‖E·G‖² estimates ‖E‖².
  queue.copy(omega, omega, 1 / std::sqrt(static_cast<double>(probe_count * parts<T>)));
  find_scale(omega, y);
  probes_ = {omega.col_range(0, probe_count), omega.owner()};
  probed_ = {y.col_range(0, probe_count), y.owner()};

  // ‖A‖² = ‖Qᴴ·A‖² + ‖A − Q·QᴴA‖²
  const Matrix<T> q = orthonormal_basis(queue, y.col_range(probe_count, sketch_width));
  const Matrix<T> bh = queue.matrix(this->cols(), sketch_width);
  apply(true, q, bh);
  const double inside = std::sqrt(squares_of<T>(queue, bh));
  const Bounds outside = bound(q, adjoint(bh));
  const double upper = std::hypot(inside, outside.upper);

  // Qᴴ·(A·G) = (Aᴴ·Q)ᴴ·G, as far as the two products are accurate and each other's adjoints.
  const Matrix<T> gap = product(queue, adjoint(q), probed_);
  queue.multiply(-1, adjoint(bh), probes_, 1, gap);
  const double mismatch = std::sqrt(squares_of<T>(queue, gap));
  const double scale = gain_ * scale_;
  require(mismatch <= 1e-3 * (upper + cancelled * scale),
          "the operator's two products are not each other's adjoints; they differ by ",
          mismatch / upper,
          " of its norm. Give multiply_adjoint (rmatvec in Python) as the conjugate transpose");
  const double noise = std::max(4 * eps<T>, upper > 0 ? 2 * mismatch / upper : 0);
  this->magnitude_ = {scale, upper * (1 + noise),
                      std::hypot(inside, outside.lower) * std::max(0.0, 1 - noise), noise};
  // An error in the means is the same in both products, so the mismatch does not show it.
  if (cancelled > 0) this->magnitude_.uncentred = common_part();
}

template <class T>
void ProbedSource<T>::find_scale(ConstView<T> omega, View<T> y) {
  const auto measured = [&] {
    apply(false, omega, y);
    return NormCheck<T>().measure(
        {}, [&](double scale) { return squares_of<T>(this->queue(), y, scale); }, [] {});
  };
  // The terms of a smaller product may be subnormal, and lose their digits within the operator.
  // The gain takes eps times the smallest subnormal number to the smallest normal one.
  constexpr double gain = 1 / (eps<T> * eps<T>);
  Magnitude found = measured();
  if (found.norm / found.scale < gain * std::numeric_limits<Real<T>>::min()) {
    gain_ = gain;
    found = measured();
  }
  scale_ = std::min(found.scale, largest_scale / gain_);
  this->queue().copy(y, y, scale_);
}

template <class T>
double ProbedSource<T>::common_part() const {
  Queue<T>& queue = this->queue();
  const T entry = static_cast<Real<T>>(1 / std::sqrt(static_cast<double>(this->rows())));
  const Matrix<T> unit = to_device(queue, ConstView<T>::strided(&entry, 1, this->rows(), 0, 0));
  return std::sqrt(squares_of<T>(queue, product(queue, unit, probed_)));
}

template <class T>
void ProbedSource<T>::apply(bool flipped, ConstView<T> x, View<T> y) {
  if (gain_ == 1) {
    this->inner().apply(flipped, x, y);
  } else {
    this->inner().apply(flipped, copy_of(this->queue(), x, Order::column_major, gain_), y);
  }
  if (scale_ != 1) this->queue().copy(y, y, scale_);
}

template <class T>
typename ProbedSource<T>::Bounds ProbedSource<T>::bound(Operand<T> left, Operand<T> right) {
  Queue<T>& queue = this->queue();
  const Matrix<T> sample = copy_of(queue, probed_);
  queue.multiply(-1, left, product(queue, right, probes_), 1, sample);
  const double mean = squares_of<T>(queue, sample);
  const Eigenpairs<Wide<T>> pairs(converted<Wide<T>>(product(queue, adjoint(sample), sample)));

  // Four tails, for each size of the basis and rank within it that a run could ask about.
  const double x = std::log(4e10) + 2 * std::log(static_cast<double>(this->full_rank() + 1));
  const auto s = static_cast<double>(probe_count * parts<T>);
  const double c = lowest_mean_square(s, x);
  const double t = std::sqrt(std::max(0.0, pairs.values()[0]) / c * x / s);
  return {std::max(0.0, std::sqrt(std::max(0.0, mean - t * t)) - t),
          std::min(t + std::sqrt(t * t + mean), std::sqrt(mean / c))};
}

LOWSPAN_INSTANTIATE(ProbedSource);

}  // namespace lowspan::detail
