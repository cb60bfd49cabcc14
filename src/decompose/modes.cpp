#include "decompose/modes.hpp"

#include <cmath>

#include "backend/blocking.hpp"
#include "backend/lapack/lapack.hpp"
#include "dense/small_svd.hpp"

namespace lowspan::detail {
namespace {

/// A round of Cholesky QR loses the condition number of the Gram matrix C of the unit columns. It
/// is the last if the trace of C⁻¹ exceeds the order by at most this, which keeps ‖C⁻¹‖ near 6 or
/// less.
constexpr double harmless_dependence = 4;
/// One round mends the dependence that the first accepts, and a third is a reserve.
constexpr int most_rounds = 3;

/// G = Rᴴ·R for the leading columns that are independent.
template <class W>
struct GramTriangle {
  Matrix<W> r;
  Matrix<W> inverse;
  bool is_well_conditioned;
};

/// A column is independent if at least this share of its square is outside the earlier ones.
template <class W>
GramTriangle<W> triangle_of(ConstView<W> gram, double least_share) {
  Queue<W>& host = host_queue<W>();
  std::vector<double> lengths;
  for (Index j = 0; j < gram.rows() && std::real(gram(j, j)) > 0; ++j)
    lengths.push_back(std::sqrt(std::real(gram(j, j))));
  Index count = std::ssize(lengths);
  Matrix<W> l;
  do {
    l = host_matrix<W>(count, count);
    for (Index j = 0; j < count; ++j) {
      for (Index i = 0; i < count; ++i)
        l(i, j) = i < j ? W(0) : gram(i, j) / lengths[i] / lengths[j];
    }
    count = lapack::Routines<W>::cholesky(l);
  } while (count < l.rows());
  for (Index j = 0; j < count; ++j) {
    if (std::norm(l(j, j)) < least_share) count = j;
  }
  const Matrix<W> r = copy_of(host, adjoint(l.block(0, 0, count, count)));
  const View<W> inverse = l.block(0, 0, count, count);
  lapack::Routines<W>::invert_lower(inverse);
  const double dependence = squares_of<W>(host, inverse) - static_cast<double>(count);
  scale_columns<W>(host, r, lengths);
  for (double& length : lengths) length = 1 / length;
  scale_columns<W>(host, inverse, lengths);
  return {r, copy_of(host, adjoint(inverse)), dependence <= harmless_dependence};
}

/// The leading columns that were given are Q·R, where Q = Y·inverse is orthonormal in W.
template <class T>
struct WeightedQr {
  Matrix<T> y;
  Matrix<Wide<T>> inverse;
  Matrix<Wide<T>> r;
};

template <class T>
WeightedQr<T> weighted_qr(Queue<T>& queue, Matrix<T> y, const WeightedGram<T>& gram) {
  using W = Wide<T>;
  Matrix<W> r;
  for (int round = 1;; ++round) {
    const GramTriangle<W> found = triangle_of<W>(gram(y), std::sqrt(eps<T>));
    const Index count = found.r.rows();
    y = {y.col_range(0, count), y.owner()};
    r = round == 1 ? found.r : product(host_queue<W>(), found.r, r.block(0, 0, count, count));
    if (found.is_well_conditioned || round == most_rounds) return {y, found.inverse, r};
    y = product(queue, y, to_device(queue, found.inverse));
  }
}

}  // namespace

template <class T>
Matrix<T> weighted_basis(Queue<T>& queue, const Matrix<T>& y, const WeightedGram<T>& gram) {
  const WeightedQr<T> qr = weighted_qr(queue, y, gram);
  return product(queue, qr.y, to_device(queue, qr.inverse));
}

// Y = Q·R and R = X·S·Zᴴ give Y·Vᴴ = (Q·X)·S·(V·Z)ᴴ.
template <class T>
Triplets<T> weighted_triplets(Queue<T>& queue, const Matrix<T>& y, ConstView<T> v,
                              const WeightedGram<T>& gram, double eps) {
  using W = Wide<T>;
  const WeightedQr<T> qr = weighted_qr(queue, y, gram);
  const Index count = qr.r.rows();
  if (count == 0) return {queue.matrix(y.rows(), 0), {}, queue.matrix(v.rows(), 0)};
  const Diagonal diagonal = diagonal_of<W>(qr.r);
  if (diagonal.defect <= square(eps) * squares_of<W>(host_queue<W>(), qr.r)) {
    return {product(queue, qr.y, to_device(queue, qr.inverse)), diagonal.values,
            copy_of(queue, v.col_range(0, count))};
  }
  const SmallSvd<W> svd = small_svd<W>(qr.r, detail::eps<W>, {queue});
  return {product(queue, qr.y, to_device(queue, product(host_queue<W>(), qr.inverse, svd.left))),
          svd.values, product(queue, v.col_range(0, count), to_device(queue, svd.right))};
}

Options with_room_for_mixing(Options options, double eps) {
  // Both are round figures. Searches reach residuals of this many eps with ease.
  constexpr double share = 0.5;
  constexpr double within_reach = 100;
  if (options.residual_tol && share * *options.residual_tol > within_reach * eps)
    *options.residual_tol *= share;
  return options;
}

#define LOWSPAN_MODES(T)                                                                  \
  template Matrix<T> weighted_basis(Queue<T>&, const Matrix<T>&, const WeightedGram<T>&); \
  template Triplets<T> weighted_triplets(Queue<T>&, const Matrix<T>&, ConstView<T>,       \
                                         const WeightedGram<T>&, double);
LOWSPAN_FOR_EACH_SCALAR(LOWSPAN_MODES)

}  // namespace lowspan::detail
