#include "decompose/inner_product.hpp"

#include <algorithm>
#include <cmath>

#include "backend/blocking.hpp"
#include "backend/transfer.hpp"
#include "core/message.hpp"
#include "dense/eigenpairs.hpp"
#include "dense/real_dot.hpp"
#include "input/open.hpp"
#include "range/probes.hpp"
#include "source/selected.hpp"

namespace lowspan::detail {
namespace {

constexpr const char* negative =
    "the weights must be a matrix that is not negative, but give a vector a negative square";

/// Y ← diag(factor(i))·X on the host, where Y may be X.
template <class T, class Factor>
void scale_rows(ConstView<T> x, const Factor& factor, View<T> y) {
  parallel_spans(x.rows(), 1, traffic<T>("weigh", 2 * x.rows() * x.cols()), [&](Span rows) {
    std::vector<Real<T>> factors(rows.count);
    for (Index i = 0; i < rows.count; ++i)
      factors[i] = static_cast<Real<T>>(factor(rows.first + i));
    for (Index j = 0; j < x.cols(); ++j) {
      for (Index i = 0; i < rows.count; ++i)
        y(rows.first + i, j) = x(rows.first + i, j) * factors[i];
    }
  });
}

}  // namespace

template <class T>
InnerProduct<T>::InnerProduct(Queue<T>& queue, const Axis& rows, const std::vector<bool>& kept,
                              const Input<T>& weights)
    : queue_(queue), rows_(rows), diagonal_(rows.here(), 1) {
  const auto [m, n] = shape_of(weights);
  const auto* column = n == 1 ? matrix_if<ConstView<T>>(weights) : nullptr;
  Matrix<const T> decoded;
  if (const auto* encoded = n == 1 ? matrix_if<EncodedView>(weights) : nullptr) {
    const Matrix<T> entries = upload_entries(queue, {*encoded});
    decoded = {entries, entries.owner()};
    column = &decoded;
  }
  require(weights.device() == "cpu", "the weights are on ", weights.device(),
          ", but must be on the CPU");
  require(column != nullptr || !rows.sharded(), "with comm, the weights must be a vector");
  const Index all = kept.empty() ? rows.here() : std::ssize(kept);
  require(m == all && (column != nullptr || n == m), "the weights are ", m, " x ", n,
          ", but must be a vector or a square matrix with a row for each of the snapshots' ", all);
  if (column != nullptr) {
    take_diagonal(*column, kept);
    return;
  }
  try {
    matrix_ = open_on_host(queue, m, weights, storage_of(weights)).source;
  } catch (const std::invalid_argument& error) {
    throw std::invalid_argument(message("in the weights: ", error.what()));
  }
  for (const bool in_rows : {false, true}) {
    if (rows.here() < all) matrix_ = select(matrix_, Selection(kept), rows, in_rows);
  }
  take_matrix();
}

template <class T>
void InnerProduct<T>::take_diagonal(ConstView<T> column, const std::vector<bool>& kept) {
  std::vector<Index> used;
  double largest = 0;
  for (Index i = 0; i < column.rows(); ++i) {
    if (!kept.empty() && !kept[i]) continue;
    used.push_back(i);
    if (std::isfinite(std::real(column(i, 0))))
      largest = std::max<double>(largest, std::real(column(i, 0)));
  }
  largest = rows_.sum(largest);
  if (largest > 0) scale_ = 1 / std::max(largest, 1e-300);
  const Index offset = kept.empty() ? rows_.offset() : 0;
  for (Index k = 0; k < rows_.here(); ++k) {
    const T weight = column(used[k], 0);
    diagonal_[k] = std::real(weight) * scale_;
    // A weight such as cos(90°) may have been rounded to just below 0, in single precision.
    require(
        diagonal_[k] >= -4 * eps<float> && std::isfinite(diagonal_[k]) && std::imag(weight) == 0,
        "weight ", offset + used[k], " is ", weight, ", but must be real, finite and not negative");
    diagonal_[k] = std::max(diagonal_[k], 0.0);
  }
}

template <class T>
void InnerProduct<T>::take_matrix() {
  const Matrix<T> probes = make_probes(queue_, rows_, 0);
  const Matrix<T> probed = queue_.matrix(probes.rows(), probes.cols());
  matrix_->multiply(probes, probed);
  const double size = std::sqrt(squares_of<T>(queue_, probed));
  const Matrix<T> skew = product(queue_, adjoint(probes), probed);
  queue_.multiply(-1, adjoint(probed), probes, 1, skew);
  require(std::sqrt(squares_of<T>(queue_, skew)) <= 1e3 * eps<T> * size * probe_gain,
          "the weights must be a Hermitian matrix, given in full");
  const double factor = size > 0 ? std::sqrt(squares_of<T>(queue_, probes)) / size : 1;
  scale_ = matrix_->magnitude().scale * factor;
  for (Index i = 0; i < rows_.here() && matrix_->storage() != Storage::callbacks; ++i) {
    T entry = 0;
    matrix_->copy_block(i, i, {&entry, 1, 1});
    diagonal_[i] = std::real(entry) * factor;
    require(diagonal_[i] >= 0, negative);
  }
}

template <class T>
void InnerProduct<T>::weigh_by_root(Index row, View<T> x) const {
  scale_rows<T>(x, [&](Index i) { return std::sqrt(diagonal_[row + i]); }, x);
}

template <class T>
Matrix<T> InnerProduct<T>::weighted(ConstView<T> x) const {
  Matrix<T> y = queue_.matrix(x.rows(), x.cols());
  if (matrix_) {
    matrix_->multiply(x, y);
    queue_.copy(y, y, scale_ / matrix_->magnitude().scale);
  } else {
    scale_rows<T>(x, [&](Index i) { return diagonal_[i]; }, y);
  }
  return y;
}

template <class T>
std::vector<double> InnerProduct<T>::column_squares(ConstView<T> x) const {
  const Matrix<T> other = weighted(x);
  std::vector<double> squares(x.cols());
  parallel_for(x.cols(), traffic<T>("dot product", 2 * x.rows() * x.cols()), [&](Index j) {
    squares[j] = real_dot<T>(x.col_range(j, 1), other.col_range(j, 1));
  });
  rows_.sum(squares);
  return squares;
}

template <class T>
double InnerProduct<T>::residual_squares(Source<T>& a, Operand<T> left, Operand<T> right) const {
  const Index step = std::clamp<Index>((1 << 21) / std::max<Index>(a.rows(), 1), 16, 1024);
  const Matrix<T> buffer = queue_.matrix(a.rows(), std::min(step, a.cols()));
  CompensatedSum sum;
  double plain = 0;
  for (Index col = 0; col < a.cols(); col += step) {
    const View<T> strip = buffer.col_range(0, std::min(step, a.cols() - col));
    a.copy_block(0, col, strip);
    queue_.multiply(-1, left, right.col_range(col, strip.cols()), 1, strip);
    sum.add(real_dot<T>(strip, weighted(strip)));
    plain += squares_of<T>(queue_, strip);
  }
  require(sum.value() >= -1e3 * eps<T> * plain, negative);
  return std::max(0.0, rows_.sum(sum.value()));
}

// The second round mends what the Gram matrix's condition number has cost the first.
template <class T>
Matrix<T> InnerProduct<T>::orthonormalised(Matrix<T> y) const {
  using W = Wide<T>;
  for (int round = 0; round < 2; ++round) {
    const Index order = y.cols();
    const Matrix<W> gram = converted<W>(product(queue_, adjoint(y), weighted(y)));
    rows_.template sum_on_host<W>(gram);
    std::vector<double> inverse_norms(order);
    for (Index j = 0; j < order; ++j) {
      const double squares = std::abs(gram(j, j));
      inverse_norms[j] = squares > std::numeric_limits<Real<T>>::min() ? 1 / std::sqrt(squares) : 0;
    }
    for (Index j = 0; j < order; ++j) {
      for (Index i = j; i < order; ++i) gram(i, j) *= inverse_norms[i] * inverse_norms[j];
    }
    if (order == 0) break;
    Eigenpairs<W> pairs(gram);
    const std::vector<double>& values = pairs.values();
    require(values.back() >= -0.01, negative);
    const Matrix<W> z = pairs.vectors(std::ranges::count_if(
        values, [&](double value) { return value > 30 * eps<T> * values[0]; }));
    for (Index j = 0; j < z.cols(); ++j) {
      for (Index i = 0; i < order; ++i) z(i, j) *= inverse_norms[i] / std::sqrt(values[j]);
    }
    y = product(queue_, y, to_device(queue_, z));
  }
  return y;
}

LOWSPAN_INSTANTIATE(InnerProduct);

}  // namespace lowspan::detail
