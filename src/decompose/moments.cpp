#include <algorithm>
#include <cmath>
#include <vector>

#include "backend/blocking.hpp"
#include "backend/host.hpp"
#include "backend/team.hpp"
#include "core/message.hpp"
#include "lowspan/moments.hpp"

namespace lowspan {
namespace detail {
namespace {

template <class Visit>
void for_each_entry(Index rows, Index cols, const Visit& visit) {
  for (Index j = 0; j < cols; ++j) {
    for (Index i = 0; i < rows; ++i) visit(i, j);
  }
}

/// A column-major copy of an argument, once its shape and entries have been checked.
template <class T>
Matrix<T> checked(const char* name, ConstView<T> a, Index rows, Index cols, bool is_signed) {
  require(a.rows() == rows && a.cols() == cols, name, " is ", a.rows(), " x ", a.cols(),
          ", but must be ", rows, " x ", cols, " to go with overlap and first");
  Matrix<T> copy = converted<T>(a);
  for_each_entry(rows, cols, [&](Index i, Index j) {
    if (std::isfinite(copy(i, j)) && (is_signed || copy(i, j) >= 0)) return;
    require(false, name, " has ", copy(i, j), " at (", i, ", ", j, "), but must be finite",
            is_signed ? "" : " and not negative");
  });
  return copy;
}

}  // namespace
}  // namespace detail

// With C the overlap and W = C∘C:
//
//   m ← C·m,   v ← W·max(v − m², 0) + ρ∘(C·m)² + (1 − W·1)∘prior,   ρ = W·min(v, m²) / W·m².
//
// Where v ≥ m², ρ = 1 and the first two terms are the rule of Robert et al. (LDAdam). Adam averages
// m and v over different spans, so v < m² does occur. Their rule then subtracts, and can leave v
// near zero under a large m; ρ shrinks the mean's square instead.
template <std::floating_point T>
Moments<T> change_basis(MatrixView<const T> overlap, MatrixView<const T> first,
                        MatrixView<const T> second, MatrixView<const T> prior) {
  using namespace detail;
  const Team team(Options{});
  const Index new_rank = overlap.rows();
  const Index old_rank = overlap.cols();
  const Index n = first.cols();
  const Matrix<T> c = checked<T>("overlap", overlap, new_rank, old_rank, true);
  const Matrix<T> m = checked<T>("first", first, old_rank, n, true);
  const Matrix<T> v = checked<T>("second", second, old_rank, n, false);
  const Matrix<T> result = checked<T>("prior", prior, new_rank, n, false);
  Queue<T>& queue = host_queue<T>();

  const Matrix<T> w = queue.matrix(new_rank, old_rank);
  std::vector<double> outside(new_rank, 1);
  for_each_entry(new_rank, old_rank, [&](Index i, Index k) {
    w(i, k) = c(i, k) * c(i, k);
    outside[i] -= w(i, k);
  });
  const Matrix<T> part = queue.matrix(old_rank, n);
  const auto weighted = [&](const auto& of) {
    for_each_entry(old_rank, n,
                   [&](Index k, Index j) { part(k, j) = of(m(k, j) * m(k, j), v(k, j)); });
    return product<T>(queue, w, part);
  };
  const Matrix<T> spread = weighted([](T m2, T v2) { return std::max(v2 - m2, T{0}); });
  const Matrix<T> held = weighted([](T m2, T v2) { return std::min(v2, m2); });
  const Matrix<T> whole = weighted([](T m2, T) { return m2; });
  const Matrix<T> mean = product<T>(queue, c, m);

  for_each_entry(new_rank, n, [&](Index i, Index j) {
    const T rho = whole(i, j) > 0 ? held(i, j) / whole(i, j) : 1;
    const T seeded = static_cast<T>(std::max(outside[i], 0.0)) * result(i, j);
    result(i, j) = spread(i, j) + rho * mean(i, j) * mean(i, j) + seeded;
  });
  return {mean, result};
}

template Moments<float> change_basis(MatrixView<const float>, MatrixView<const float>,
                                     MatrixView<const float>, MatrixView<const float>);
template Moments<double> change_basis(MatrixView<const double>, MatrixView<const double>,
                                      MatrixView<const double>, MatrixView<const double>);

}  // namespace lowspan
