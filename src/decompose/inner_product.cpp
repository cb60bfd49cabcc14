#include "decompose/inner_product.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "backend/blocking.hpp"
#include "core/message.hpp"
#include "dense/pivoted_cholesky.hpp"
#include "dense/real_dot.hpp"
#include "dense/scale_rows.hpp"
#include "input/open.hpp"
#include "range/probes.hpp"
#include "source/dense.hpp"
#include "source/selected.hpp"

namespace lowspan::detail {
namespace {

// These are round figures, which tests/python/support/pod_cases.py backs.

/// Weights that were summed in single precision may be this far from Hermitian and semidefinite.
constexpr double allowed_defect = 1e3 * eps<float>;
/// W counts as singular if it is within this many eps of zero on a null space. Elimination
/// amplifies that by up to the order, so pivots below that multiple are the candidates.
constexpr double null_rounding = 4;
/// Its other eigenvalues must then be above this, or they might go on falling into the rounding.
constexpr double least_clear_eigenvalue = 1e5 * eps<double>;
/// Weights within 2 to this power of 1 cannot take the square of a source's norm out of range.
constexpr int harmless_exponent = 64;

constexpr const char* negative =
    "the weights must be a matrix that is not negative, but give a vector a negative square";

}  // namespace

template <class W>
InnerProduct<W>::InnerProduct(Queue<W>& queue, const Input<W>& weights, double eps,
                              const std::vector<bool>& kept)
    : queue_(queue), rounding_(eps) {
  try {
    matrix_ = open_on_host(queue, shape_of(weights).first, weights, storage_of(weights)).source;
  } catch (const std::invalid_argument& error) {
    throw std::invalid_argument(message("in the weights: ", error.what()));
  }
  if (const Selection selection(kept); selection.count() < selection.size()) {
    for (const bool in_rows : {false, true})
      matrix_ = select(matrix_, selection, selection.count(), in_rows);
  }
  probe();
}

template <class W>
void InnerProduct<W>::probe() {
  const Matrix<W> probes = make_probes(queue_, order(), 0);
  const Matrix<W> probed = queue_.matrix(order(), probes.cols());
  matrix_->multiply(probes, probed);
  const Magnitude size = NormCheck<W>().measure(
      {}, [&](double scale) { return squares_of<W>(queue_, probed, scale); }, [] {});
  const int exponent = size.norm > 0 ? std::ilogb(size.norm) - std::ilogb(size.scale) : 0;
  if (std::abs(exponent) > harmless_exponent)
    factor_ = std::ldexp(1.0, std::clamp(-exponent, -1000, 1000));
  scale_ = matrix_->magnitude().scale * factor_;
  queue_.copy(probed, probed, factor_);

  const Matrix<W> skew = product(queue_, adjoint(probes), probed);
  queue_.multiply(-1, adjoint(probed), probes, 1, skew);
  require(squares_of<W>(queue_, skew) <=
              square(allowed_defect * probe_gain) * squares_of<W>(queue_, probed),
          "the weights must be a Hermitian matrix, given in full");

  diagonal_ = column_squares<W>(queue_, probed.transposed());
  for (Index i = 0; i < order(); ++i) {
    W entry = std::sqrt(diagonal_[i]) / probe_gain / factor_;
    if (matrix_->storage() != Storage::callbacks) matrix_->copy_block(i, i, {&entry, 1, 1});
    diagonal_[i] = std::real(entry) * factor_;
  }
  if (order() > 0) require_semidefinite({std::ranges::min(diagonal_), std::ranges::max(diagonal_)});
  for (double& entry : diagonal_) entry = std::abs(entry);
}

template <class W>
void InnerProduct<W>::require_semidefinite(WeightedSquares squares) {
  require(squares.weighted >= -allowed_defect * std::max(squares.diagonal, 0.0), negative);
}

template <class W>
Matrix<W> InnerProduct<W>::weighted(ConstView<W> x) const {
  if (singular_root_)
    return product(queue_, adjoint(*singular_root_), product(queue_, *singular_root_, x));
  Matrix<W> y = queue_.matrix(x.rows(), x.cols());
  matrix_->multiply(x, y);
  if (factor_ != 1) queue_.copy(y, y, factor_);
  return y;
}

template <class W>
std::pair<Matrix<const W>, Matrix<W>> InnerProduct<W>::halves(ConstView<W> x) const {
  if (!singular_root_) return {{x, nullptr}, weighted(x)};
  const Matrix<W> z = product(queue_, *singular_root_, x);
  return {{z, z.owner()}, z};
}

template <class W>
Matrix<W> InnerProduct<W>::gram(ConstView<W> x) const {
  const auto [left, right] = halves(x);
  return product(queue_, adjoint(left), right);
}

template <class W>
double InnerProduct<W>::diagonal_squares(ConstView<W> x) const {
  const std::vector<double> rows = column_squares<W>(queue_, x.transposed());
  return std::inner_product(rows.begin(), rows.end(), diagonal_.begin(), 0.0);
}

template <class W>
std::vector<double> InnerProduct<W>::diagonal_squares_by_column(ConstView<W> x) const {
  std::vector<double> roots = diagonal_;
  for (double& entry : roots) entry = std::sqrt(entry);
  const Matrix<W> scaled = copy_of(queue_, x);
  scale_rows(queue_, scaled, roots);
  return column_squares<W>(queue_, scaled);
}

template <class W>
WeightedSquares InnerProduct<W>::residual_squares(Source<W>& a, ConstView<W> left,
                                                  ConstView<W> right,
                                                  const std::function<void()>& heartbeat) const {
  WeightedSquares total;
  for_strips<W>(a, a.cols(), [&](Index col, View<W> strip) {
    heartbeat();
    queue_.multiply(-1, left, right.col_range(col, strip.cols()), 1, strip);
    const auto [first, second] = halves(strip);
    total.weighted += real_dot<W>(first, second);
    total.diagonal += diagonal_squares(strip);
  });
  return total;
}

template <class W>
NormRange InnerProduct<W>::norm(WeightedSquares squares) const {
  // A negative square shows that rounding is at least that large.
  const double doubt = std::max(rounding_ * squares.diagonal, -squares.weighted);
  const double value = std::max(squares.weighted, 0.0);
  const double leaked = leak_ * std::sqrt(squares.diagonal);
  return {std::sqrt(value), std::max(0.0, std::sqrt(std::max(0.0, value - doubt)) - leaked),
          std::sqrt(value + doubt) + leaked};
}

// W is brought to a unit diagonal, so that small weights keep their digits. If that fails, some
// diagonal entries may be nothing but rounding, and all rows are taken in one unit.
template <class W>
typename InnerProduct<W>::Root InnerProduct<W>::factor() {
  const Matrix<W> entries = queue_.matrix(order(), order(), matrix_->order());
  matrix_->copy_block(0, 0, entries);
  if (matrix_->storage() == Storage::callbacks) {
    matrix_ = std::make_shared<DenseSource<W>>(
        queue_, order(), Matrix<const W>(entries, entries.owner()), false, 1.0);
  }
  for (Index i = 0; i < order(); ++i) diagonal_[i] = std::abs(entries(i, i)) * factor_;
  std::optional<Root> root = factor_entries(entries);
  if (!root) {
    std::ranges::fill(diagonal_, std::ranges::max(diagonal_));
    root = factor_entries(entries);
  }
  if (!root) throw std::invalid_argument(negative);
  return *root;
}

template <class W>
std::optional<typename InnerProduct<W>::Root> InnerProduct<W>::factor_entries(
    ConstView<W> entries) {
  const Index m = order();
  const double largest = m > 0 ? std::ranges::max(diagonal_) : 0;
  std::vector<double> units(m);
  for (Index i = 0; i < m; ++i) {
    // A row with a zero on the diagonal has to be zero, on the scale of the others.
    const double size = diagonal_[i] > 0 ? diagonal_[i] : largest;
    units[i] = size > 0 ? std::sqrt(size) : 1;
  }
  const Matrix<W> scaled = copy_of(queue_, entries, Order::column_major, factor_ / 2);
  const Matrix<W> mirrored = copy_of(queue_, adjoint(scaled));
  parallel_for(m, traffic<W>("scale", 4 * m * m), [&](Index j) {
    for (Index i = j; i < m; ++i)
      scaled(i, j) = (scaled(i, j) + mirrored(i, j)) / (units[i] * units[j]);
  });

  const PivotedCholesky<W> cholesky(scaled, eps<W>);
  Index rank = cholesky.rank_above(null_rounding * eps<W> * static_cast<double>(m));
  auto left = cholesky.remainder(rank);
  const bool is_singular = rank < m && left.on_null_space <= null_rounding * eps<W> &&
                           square(left.inverse_norm) * least_clear_eigenvalue <= 1;
  if (!is_singular && rank < std::ssize(cholesky.pivots())) {
    rank = std::ssize(cholesky.pivots());
    left = cholesky.remainder(rank);
  }
  if (!(left.on_null_space <= allowed_defect)) return std::nullopt;
  const Matrix<W> f = cholesky.root(rank);
  scale_columns<W>(queue_, f, units);
  if (is_singular) {
    // An error δW in the entries gives a null vector x the image F·x = Xᴴ·δW·x, where F·X = I.
    singular_root_ = f;
    leak_ = eps<W> / 2 * left.inverse_norm;
    rounding_ = 0;
    return Root{f};
  }
  // What is left shows how far from semidefinite the entries are, and so how wrong.
  rounding_ = eps<W> + left.on_null_space;
  return Root{f, eps<W> + left.norm};
}

template class InnerProduct<double>;
template class InnerProduct<std::complex<double>>;

}  // namespace lowspan::detail
