#include "dense/small_svd.hpp"

#include <algorithm>

#include "dense/eigenpairs.hpp"
#include "dense/thin_qr.hpp"

namespace lowspan::detail {
namespace {

/// A turn of up to this angle is orthogonal to rounding, once its square is taken along.
constexpr double largest_turn = 1e-5;

/// Eigenvectors Z of Rᴴ·R are off by eps·σ₁² over the gaps of the squares. But the triangle S of
/// R·Z is accurate in each column, and the turn Z·exp(F) with Fᵢⱼ = Sᵢᵢ·Sᵢⱼ/(Sⱼⱼ² − Sᵢᵢ²) makes it
/// diagonal to first order (as in Ogita and Aishima, 2018).
template <class W>
void refine(Queue<W>& queue, ConstView<W> s, View<W> z) {
  const Index order = s.rows();
  const Matrix<W> f = host_matrix<W>(order, order);
  parallel_for(order, traffic<W>("turn", 8 * order * order), [&](Index j) {
    for (Index i = 0; i < order; ++i) {
      const W entry = i < j ? s(i, i) * s(i, j) : s(j, j) * conj_if(true, s(j, i));
      const double gap = std::norm(s(j, j)) - std::norm(s(i, i));
      f(i, j) = std::abs(entry) < largest_turn * std::abs(gap) ? entry / gap : W(0);
    }
  });
  const Matrix<W> turn = to_device(queue, f);
  const Matrix<W> halfway = copy_of<W>(queue, z);
  queue.multiply(0.5, z, turn, 1, halfway);
  queue.multiply(1, halfway, turn, 1, z);
}

/// From the eigenvectors Z of Rᴴ·R, which is three times faster than LAPACK's SVD. The result
/// counts only if R·Z turns out to have orthogonal columns.
template <class W>
std::optional<SmallSvd<W>> by_gram(ConstView<W> r, double eps, SmallAlgebra<W> algebra) {
  const Index order = r.rows();
  double smallest = HUGE_VAL;
  for (Index j = 0; j < order; ++j) smallest = std::min(smallest, std::abs(r(j, j)));
  Queue<W>& host = host_queue<W>();
  const double squares = squares_of<W>(host, r);
  if (order < 16 || !(square(smallest) > 1e-10 * squares)) return std::nullopt;
  return algebra.with_queue([&](Queue<W>& queue) -> std::optional<SmallSvd<W>> {
    const Matrix<W> there = to_device(queue, r);
    const Matrix<W> gram = on_host(queue, product<W>(queue, adjoint(there), there));
    const Matrix<W> z = to_device(queue, Eigenpairs<W>(gram, algebra).vectors(order));
    for (bool is_refined = false;; is_refined = true) {
      ThinQr<W> qr(queue, order, product<W>(queue, there, z), true);
      Diagonal diagonal = diagonal_of<W>(qr.r());
      if (diagonal.defect <= square(8 * eps) * squares)
        return SmallSvd<W>{on_host(queue, qr.q(0, order)), std::move(diagonal.values),
                           on_host(queue, z)};
      if (is_refined) return std::nullopt;
      refine<W>(queue, qr.r(), z);
    }
  });
}

}  // namespace

template <class W>
SmallSvd<W> small_svd(ConstView<W> r, double eps, SmallAlgebra<W> algebra) {
  if (std::optional<SmallSvd<W>> svd = by_gram(r, eps, algebra)) return *std::move(svd);
  const Index order = r.rows();
  const Matrix<W> left = host_matrix<W>(order, order);
  const Matrix<W> right_adjoint = host_matrix<W>(order, order);
  std::vector<double> values(order);
  algebra.svd(converted<W>(r), left, values, right_adjoint);
  Queue<W>& host = host_queue<W>();
  return {left, values, copy_of<W>(host, adjoint(right_adjoint))};
}

template <class W>
Diagonal diagonal_of(ConstView<W> r) {
  Diagonal found;
  for (Index j = 0; j < r.cols(); ++j) {
    const double value = std::real(r(j, j));
    found.values.push_back(j == 0 ? value : std::min(value, found.values.back()));
    found.defect += square(value - found.values.back());
    for (Index i = 0; i < j; ++i) found.defect += std::norm(r(i, j));
  }
  return found;
}

#define LOWSPAN_SMALL_SVD(W)                                             \
  template SmallSvd<W> small_svd(ConstView<W>, double, SmallAlgebra<W>); \
  template Diagonal diagonal_of(ConstView<W>)
LOWSPAN_SMALL_SVD(double);
LOWSPAN_SMALL_SVD(std::complex<double>);

}  // namespace lowspan::detail
