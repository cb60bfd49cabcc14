#include "triplets/rayleigh_ritz.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "backend/blocking.hpp"
#include "dense/eigenpairs.hpp"
#include "dense/small_svd.hpp"
#include "dense/thin_qr.hpp"
#include "range/margins.hpp"
#include "source/adjoint.hpp"

namespace lowspan::detail {
namespace {

/// Whether V can be done without: nobody wants it, and these squares over ‖A‖² leave so much that
/// subtraction gives the error.
template <class T>
bool needs_no_v(const Queue<T>& queue, std::span<const double> squares, const SearchState& state) {
  const double left = 1 - std::accumulate(squares.rbegin(), squares.rend(), 0.0);
  const double row_error = row_error_bound(queue.row_error(), squares.empty() ? 0 : squares[0]);
  return !state.problem.request.wants_vh && !state.target().spectral &&
         !state.target().residual_tol && state.problem.storage != Storage::callbacks &&
         margin::drift_share * left >= margin::drift_without_v * row_error * eps<T>;
}

/// Whether a Gram matrix in A's own precision has given the values already.
template <class T>
bool has_values(const Subspace<T>& found) {
  return found.is_exact &&
         found.squares.back() >= margin::least_gram_square * eps<T> * found.squares[0];
}

std::vector<double> relative_squares(std::vector<double> values, double norm) {
  for (double& value : values) value = norm > 0 ? square(value / norm) : 1;
  return values;
}

/// Whether a triangular factor is diagonal but for rounding.
template <class T>
bool is_diagonal(const Diagonal& diagonal, double norm, const Target& target) {
  const std::vector<double>& values = diagonal.values;
  // What is left of R adds to the error, and to the residuals of the last triplets.
  const double total = std::inner_product(values.rbegin(), values.rend(), values.rbegin(), 0.0);
  const double error =
      std::sqrt(std::max(0.0, 1 - total / square(norm) - margin::diagonal_drift * eps<T>));
  const double rounding =
      margin::diagonal_rounding * eps<T> * std::sqrt(static_cast<double>(values.size()));
  const double harmless =
      margin::diagonal_share * std::max(error, target.spectral ? 0 : target.limit(1));
  return !target.residual_tol && std::sqrt(diagonal.defect) <= std::min(rounding, harmless) * norm;
}

/// [U, an orthonormal basis of the rest of A·U]. Ritz vectors of A² mix eigenvectors of opposite
/// sign, which this space separates.
template <class T>
Matrix<T> with_products(Source<T>& a, ConstView<T> u, ConstView<T> au) {
  Queue<T>& queue = a.queue();
  const Index p = u.cols();
  const Index more = std::min(p, a.rows() - p);
  Matrix<T> both = queue.matrix(a.rows(), p + more);
  queue.copy(u, both.col_range(0, p), 1);
  queue.copy(au.col_range(0, more), both.col_range(p, more), 1);
  if (more > 0) {
    ThinQr<T> qr(queue, a.row_axis(), copy_of(queue, both), false);
    queue.copy(qr.q(p, more), both.col_range(p, more), 1);
  }
  return both;
}

/// ‖A·x − d·y‖² for each column. Rounding errors in a long sum of like terms all have one sign, and
/// would pass for a residual. So x is split into two parts, of which the large one has random low
/// bits.
template <class T>
std::vector<double> distances(Source<T>& a, ConstView<T> x, ConstView<T> y,
                              std::span<const double> d) {
  Queue<T>& queue = a.queue();
  const Index width = x.cols();
  const Matrix<T> both = queue.matrix(a.cols(), 2 * width);
  const View<T> large = both.col_range(0, width);
  const View<T> small = both.col_range(width, width);
  a.col_axis().gaussian(queue, {0, Substreams::probes}, small);
  queue.copy(x, large, 1);
  add(queue, static_cast<Real<T>>(0.01 / std::sqrt(static_cast<double>(a.col_axis().size()))),
      small, large);
  queue.copy(x, small, 1);
  add(queue, -1, large, small);
  const Matrix<T> products = queue.matrix(a.rows(), 2 * width);
  a.multiply(both, products);

  const Matrix<T> difference = copy_of(queue, y);
  scale_columns<T>(queue, difference, d);
  add(queue, -1, products.col_range(0, width), difference);
  add(queue, -1, products.col_range(width, width), difference);
  std::vector<double> squares = column_squares<T>(queue, difference);
  a.row_axis().sum(squares);
  return squares;
}

}  // namespace

// Aᴴ·U = Q·R and R = X·S·Zᴴ give Uᴴ·A = Z·S·(Q·X)ᴴ. Ritz vectors of A's own precision leave R
// diagonal.
template <class T>
Triplets<T> singular_triplets(Source<T>& a, Subspace<T>& found, const SearchState& state) {
  Queue<T>& queue = a.queue();
  const Index p = found.u.cols();
  const double norm = a.magnitude().norm;
  Triplets<T> exact{found.u, {}, queue.matrix(p == 0 ? a.cols() : 0, p)};
  if (p == 0) return exact;
  if (has_values(found) && needs_no_v(queue, found.squares, state)) {
    for (const double value : found.squares) exact.values.push_back(norm * std::sqrt(value));
    return exact;
  }
  Matrix<T> w = found.w ? *found.w : queue.matrix(a.cols(), p);
  if (!found.w) a.multiply_adjoint(found.u, w);
  found.w.reset();
  ThinQr<T> qr(queue, a.col_axis(), std::move(w), !found.squares.empty());
  const Diagonal diagonal = diagonal_of<Wide<T>>(qr.r());
  const auto wants_v = [&] {
    return !needs_no_v(queue, relative_squares(exact.values, norm), state);
  };
  if (is_diagonal<T>(diagonal, norm, state.target())) {
    exact.values = diagonal.values;
    if (wants_v()) exact.v = qr.q(0, p);
    return exact;
  }
  const SmallSvd<Wide<T>> svd = small_svd<Wide<T>>(qr.r(), eps<T>, {queue});
  // Without a search the subspace is all of the short side, and few of its vectors may be needed.
  const Index count = found.squares.empty() && norm > 0
                          ? vectors_for(state.target(), relative_squares(svd.values, norm), 0)
                          : p;
  exact.values.assign(svd.values.begin(), svd.values.begin() + count);
  exact.u = product(queue, found.u, to_device(queue, svd.right.col_range(0, count)));
  if (wants_v()) exact.v = qr.q_times(svd.left.col_range(0, count));
  return exact;
}

template <class T>
Triplets<T> eigenpairs(Source<T>& a, Subspace<T>& found, const SearchState& state) {
  using W = Wide<T>;
  Queue<T>& queue = a.queue();
  const Index p = found.u.cols();
  if (p == 0) return {found.u, {}, found.u};
  const Matrix<T> products = queue.matrix(a.rows(), std::min(2 * p, a.rows()));
  found.w ? queue.copy(*found.w, products.col_range(0, p), 1)
          : a.multiply(found.u, products.col_range(0, p));
  found.w.reset();
  const Matrix<T> basis = with_products<T>(a, found.u, products.col_range(0, p));
  const Index order = basis.cols();
  if (order > p) a.multiply(basis.col_range(p, order - p), products.col_range(p, order - p));

  // A skew part of A has no share in uᴴ·A·u, so it stays in the error.
  const Matrix<W> m = converted<W>(to_host(queue, product(queue, adjoint(basis), products)));
  for (Index j = 0; j < order; ++j) {
    for (Index i = j; i < order; ++i) m(i, j) = (m(i, j) + conj_if(true, m(j, i))) / 2.0;
  }
  Eigenpairs<W> pairs(m, queue);
  const std::vector<double>& decreasing = pairs.values();
  const Matrix<W> all = pairs.vectors(order);
  std::vector<double> values;
  const Matrix<W> z = host_matrix<W>(order, p);
  for (Index low = order - 1, high = 0, j = 0; j < p; ++j) {
    const Index pick = -decreasing[low] > decreasing[high] ? low-- : high++;
    values.push_back(decreasing[pick]);
    std::copy_n(&all(0, pick), order, &z(0, j));
  }
  if (!state.target().tolerance) values.resize(std::min(p, state.target().max_rank));
  const Matrix<T> x = product(queue, basis, to_device(queue, z.col_range(0, std::ssize(values))));
  return {x, values, x};
}

template <class T>
std::vector<double> residuals_of(Source<T>& a, const Triplets<T>& triplets, Index count,
                                 bool hermitian) {
  constexpr Index step = 16;
  AdjointSource<T> ah(a);
  std::vector<double> residuals;
  for (Index first = 0; first < count; first += step) {
    const Index width = std::min(step, count - first);
    const ConstView<T> u = triplets.u.col_range(first, width);
    const ConstView<T> v = triplets.v.col_range(first, width);
    const auto values = std::span(triplets.values).subspan(first, width);
    std::vector<double> squares = distances<T>(a, v, u, values);
    if (!hermitian)
      std::ranges::transform(squares, distances<T>(ah, u, v, values), squares.begin(),
                             std::ranges::max);
    const double largest = std::abs(triplets.values[0]);
    for (const double value : squares)
      residuals.push_back(largest > 0 ? std::sqrt(value) / largest : 0);
  }
  return residuals;
}

#define LOWSPAN_RAYLEIGH_RITZ(T)                                                        \
  template Triplets<T> singular_triplets(Source<T>&, Subspace<T>&, const SearchState&); \
  template Triplets<T> eigenpairs(Source<T>&, Subspace<T>&, const SearchState&);        \
  template std::vector<double> residuals_of(Source<T>&, const Triplets<T>&, Index, bool);
LOWSPAN_FOR_EACH_SCALAR(LOWSPAN_RAYLEIGH_RITZ)

}  // namespace lowspan::detail
