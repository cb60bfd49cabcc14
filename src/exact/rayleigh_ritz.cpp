#include "exact/rayleigh_ritz.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "backend/blocking.hpp"
#include "lapack/lapack.hpp"
#include "range/error_ledger.hpp"
#include "search/small_svd.hpp"
#include "search/thin_qr.hpp"

namespace lowspan::detail {
namespace {

/// Whether a Gram matrix in A's own precision has given the values, and by subtraction the error.
template <class T>
bool values_will_do(const Subspace<T>& found, const SearchState& state) {
  const Target& target = state.target();
  if (!found.is_exact || state.problem.wants_long_vectors || target.spectral ||
      target.residual_tol || found.squares.empty()) {
    return false;
  }
  const double left = 1 - std::accumulate(found.squares.rbegin(), found.squares.rend(), 0.0);
  return drift_share * left >= 20 * eps<T> && found.squares.back() >= 1e3 * eps<T> * found.squares[0];
}

/// Whether a triangular factor is diagonal but for rounding.
template <class T>
bool is_diagonal(const Diagonal& diagonal, double norm, const Target& target) {
  const std::vector<double>& values = diagonal.values;
  // What is left of R adds to the error, and to the residuals of the last triplets.
  const double total = std::inner_product(values.rbegin(), values.rend(), values.rbegin(), 0.0);
  const double error = std::sqrt(std::max(0.0, 1 - total / square(norm) - 20 * eps<T>));
  const double rounding = 8 * eps<T> * std::sqrt(static_cast<double>(values.size()));
  const double harmless = 0.01 * std::max(error, target.spectral ? 0 : target.tolerance.value_or(0));
  return !target.residual_tol && std::sqrt(diagonal.defect) <= std::min(rounding, harmless) * norm;
}

/// How many of all the values of A the result can need.
Index leading_count(std::vector<double> values, double norm, const Target& target) {
  for (double& value : values) value = square(value / norm);
  return target.vectors_for(values, 0);
}

/// [U, an orthonormal basis of the rest of A·U]. Ritz vectors of A² mix eigenvectors of opposite sign,
/// which this space separates.
template <class T>
Matrix<T> with_products(Source<T>& a, ConstView<T> u, ConstView<T> au, int threads) {
  Queue<T>& queue = a.queue();
  const Index p = u.cols();
  const Index more = std::min(p, a.rows() - p);
  Matrix<T> both = queue.matrix(a.rows(), p + more);
  queue.copy(u, both.col_range(0, p), 1);
  queue.copy(au.col_range(0, more), both.col_range(p, more), 1);
  if (more > 0) {
    ThinQr<T> qr(queue, a.row_axis(), copy_of(queue, both), threads, false);
    queue.copy(qr.q(p, more), both.col_range(p, more), 1);
  }
  return both;
}

/// ‖Y − X·diag(d)‖ for each column. Y is destroyed.
template <class T>
std::vector<double> distances(Queue<T>& queue, const Axis& rows, View<T> y, ConstView<T> x,
                              std::span<const double> d) {
  const Matrix<T> scaled = copy_of(queue, x);
  scale_columns<T>(queue, scaled, d);
  add(queue, -1, scaled, y);
  std::vector<double> squares = column_squares<T>(queue, y);
  rows.sum(squares);
  for (double& value : squares) value = std::sqrt(value);
  return squares;
}

}  // namespace

// Aᴴ·U = Q·R and R = X·S·Zᴴ give Uᴴ·A = Z·S·(Q·X)ᴴ. Ritz vectors of A's own precision leave R diagonal.
template <class T>
Triplets<T> singular_triplets(Source<T>& a, Subspace<T>& found, const SearchState& state) {
  Queue<T>& queue = a.queue();
  const Index p = found.u.cols();
  const double norm = a.magnitude().norm;
  Triplets<T> exact{found.u, {}, queue.matrix(p == 0 ? a.cols() : 0, p)};
  if (p == 0) return exact;
  if (values_will_do(found, state)) {
    for (const double value : found.squares) exact.values.push_back(norm * std::sqrt(value));
    return exact;
  }
  if (!found.w) {
    found.w = queue.matrix(a.cols(), p);
    a.multiply_adjoint(found.u, *found.w);
  }
  ThinQr<T> qr(queue, a.col_axis(), *std::exchange(found.w, std::nullopt), state.threads(),
               !found.squares.empty());
  const Diagonal diagonal = diagonal_of<Wide<T>>(qr.r());
  if (is_diagonal<T>(diagonal, norm, state.target())) return {found.u, diagonal.values, qr.q(0, p)};
  SmallSvd<Wide<T>> svd = small_svd<Wide<T>>(qr.r(), eps<T>, state.threads());
  const Index count = found.squares.empty() && norm > 0 ? leading_count(svd.values, norm, state.target()) : p;
  svd.values.resize(count);
  return {product(queue, found.u, to_device(queue, svd.right.col_range(0, count))), svd.values,
          qr.q_times(svd.left.col_range(0, count))};
}

template <class T>
Triplets<T> eigenpairs(Source<T>& a, Subspace<T>& found, const SearchState& state) {
  using W = Wide<T>;
  Queue<T>& queue = a.queue();
  const Index p = found.u.cols();
  if (p == 0) return {found.u, {}, found.u};
  const Matrix<T> products = queue.matrix(a.rows(), std::min(2 * p, a.rows()));
  found.w ? queue.copy(*found.w, products.col_range(0, p), 1) : a.multiply(found.u, products.col_range(0, p));
  found.w.reset();
  const Matrix<T> basis = with_products<T>(a, found.u, products.col_range(0, p), state.threads());
  const Index order = basis.cols();
  if (order > p) a.multiply(basis.col_range(p, order - p), products.col_range(p, order - p));

  // A skew part of A has no share in uᴴ·A·u, so it stays in the error.
  const Matrix<W> m = converted<W>(to_host(queue, product(queue, adjoint(basis), products)));
  for (Index j = 0; j < order; ++j) {
    for (Index i = j; i < order; ++i) m(i, j) = (m(i, j) + conj_if(true, m(j, i))) / 2.0;
  }
  std::vector<double> increasing(order);
  lapack::Routines<W>::eigh(m, increasing, state.threads());
  std::vector<double> values;
  const Matrix<W> z = host_matrix<W>(order, p);
  for (Index low = 0, high = order - 1, j = 0; j < p; ++j) {
    const Index pick = -increasing[low] > increasing[high] ? low++ : high--;
    values.push_back(increasing[pick]);
    std::copy_n(&m(0, pick), order, &z(0, j));
  }
  const double norm = a.magnitude().norm;
  // A skew part that is close to the tolerance can make all of them necessary.
  if (found.squares.empty() && !state.target().tolerance && norm > 0)
    values.resize(leading_count(values, norm, state.target()));
  const Matrix<T> x = product(queue, basis, to_device(queue, z.col_range(0, std::ssize(values))));
  return {x, values, x};
}

template <class T>
std::vector<double> residuals_of(Source<T>& a, const Triplets<T>& triplets, Index count,
                                 bool hermitian) {
  constexpr Index step = 32;
  Queue<T>& queue = a.queue();
  std::vector<double> residuals;
  for (Index first = 0; first < count; first += step) {
    const Index width = std::min(step, count - first);
    const ConstView<T> u = triplets.u.col_range(first, width);
    const ConstView<T> v = triplets.v.col_range(first, width);
    const auto values = std::span(triplets.values).subspan(first, width);
    const Matrix<T> av = queue.matrix(a.rows(), width);
    a.multiply(v, av);
    std::vector<double> found = distances<T>(queue, a.row_axis(), av, u, values);
    if (!hermitian) {
      const Matrix<T> ahu = queue.matrix(a.cols(), width);
      a.multiply_adjoint(u, ahu);
      std::ranges::transform(found, distances<T>(queue, a.col_axis(), ahu, v, values), found.begin(),
                             std::ranges::max);
    }
    const double largest = std::abs(triplets.values[0]);
    for (const double distance : found) residuals.push_back(largest > 0 ? distance / largest : 0);
  }
  return residuals;
}

#define LOWSPAN_RAYLEIGH_RITZ(T)                                                        \
  template Triplets<T> singular_triplets(Source<T>&, Subspace<T>&, const SearchState&); \
  template Triplets<T> eigenpairs(Source<T>&, Subspace<T>&, const SearchState&);        \
  template std::vector<double> residuals_of(Source<T>&, const Triplets<T>&, Index, bool);
LOWSPAN_FOR_EACH_SCALAR(LOWSPAN_RAYLEIGH_RITZ)

}  // namespace lowspan::detail
