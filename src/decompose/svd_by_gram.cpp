#include <algorithm>
#include <cmath>
#include <numeric>

#include "backend/blocking.hpp"
#include "decompose/row_svd.hpp"
#include "lapack/lapack.hpp"

namespace lowspan::detail {
namespace {

template <class T>
class GramSvd final : public RowSvd<T> {
  using W = Wide<T>;
  using Lapack = lapack::Routines<W>;
  using RowSvd<T>::squares_;
  using RowSvd<T>::left_;

 public:
  GramSvd(Source<T>& b, Matrix<W> gram, int threads) : b_(b), diagonal_(gram.rows()) {
    const Index order = gram.rows();
    for (Index i = 0; i < order; ++i) diagonal_[i] = std::real(gram(i, i));
    squares_.resize(order);
    Lapack::eigh(gram, squares_, threads);
    std::reverse(squares_.begin(), squares_.end());
    for (double& value : squares_) value = std::max(value, 0.0);
    for (Index j = 0; j < order / 2; ++j) {
      std::swap_ranges(&gram(0, j), &gram(0, j) + order, &gram(0, order - 1 - j));
    }
    left_ = std::move(gram);
  }

  // Entry (i, j) of the Gram matrix is wrong by a few eps·‖bᵢ‖·‖bⱼ‖, which is little for the small
  // rows of a graded B. The eigensolver's own errors follow the largest row.
  double tail_drift(Index rank) const override {
    const Index order = left_.rows();
    if (rank == order) return 0;
    double exposed = 0;
    for (Index j = rank; j < order; ++j) {
      for (Index i = 0; i < order; ++i) exposed += std::norm(left_(i, j)) * diagonal_[i];
    }
    return 16 * (eps<T> * exposed + eps<W> * std::sqrt(static_cast<double>(order)) * squares_[0]);
  }

  bool resolves(Index rank) const override {
    return rank == 0 || squares_[rank - 1] > 1e4 * eps<W> * squares_[0];
  }

  // V = Bᴴ·Z·S⁻¹ is orthonormal but for the Gram matrix's errors; a Cholesky QR removes those.
  std::optional<RightFactor<T>> right(Index rank) override {
    Queue<T>& queue = b_.queue();
    RightFactor<T> factor{std::vector<double>(rank), queue.matrix(b_.cols(), rank)};
    const Matrix<W> weights = converted<W>(left_.col_range(0, rank));
    for (Index j = 0; j < rank; ++j) {
      factor.s[j] = std::sqrt(squares_[j]);
      for (Index i = 0; i < weights.rows(); ++i) weights(i, j) /= factor.s[j];
    }
    b_.multiply_adjoint(to_device(queue, weights), factor.v);

    const Matrix<T> overlaps = queue.matrix(rank, rank);
    queue.set_diagonal(overlaps, 0);
    queue.lower_gram(adjoint(factor.v), 0, overlaps);
    const Matrix<W> l = converted<W>(to_host(queue, overlaps));
    b_.col_axis().template sum_on_host<W>(l);
    const double loss = distance_from_identity(l);
    if (!(loss < 0.1) || Lapack::cholesky(l) < rank) return std::nullopt;
    if (loss > 32 * eps<T>) orthonormalise(l, factor);
    return factor;
  }

 private:
  static double distance_from_identity(ConstView<W> lower) {
    double squares = 0;
    for (Index j = 0; j < lower.cols(); ++j) {
      for (Index i = j; i < lower.rows(); ++i) squares += std::norm(lower(i, j) - W(i == j));
    }
    return std::sqrt(squares);
  }

  /// With VᴴV = L·Lᴴ, Zᴴ·B = S·L·(V·L⁻ᴴ)ᴴ. The diagonal of S·L is kept, and the rest is the defect.
  void orthonormalise(const Matrix<W>& l, RightFactor<T>& factor) {
    const Index rank = l.rows();
    for (Index j = 0; j < rank; ++j) {
      for (Index i = j + 1; i < rank; ++i) {
        factor.defect += squares_[i] * std::norm(l(i, j));
        l(j, i) = 0;
      }
      const double value = factor.s[j] * std::real(l(j, j));
      factor.s[j] = j == 0 ? value : std::min(value, factor.s[j - 1]);
      factor.defect += square(value - factor.s[j]);
    }
    Lapack::invert_lower(l);
    Queue<T>& queue = b_.queue();
    const Matrix<T> inverse = to_device(queue, l);
    // Column j needs the columns up to j, so the triangle is applied in place from the right.
    const Index step = std::min<Index>(rank <= 256 ? 32 : 64, rank);
    const Matrix<T> columns = queue.matrix(b_.cols(), step);
    for (Index end = rank; end > 0; end -= step) {
      const Index count = std::min(step, end);
      queue.multiply(1, factor.v.col_range(0, end),
                     adjoint(inverse.block(end - count, 0, count, end)), 0,
                     columns.col_range(0, count));
      queue.copy(columns.col_range(0, count), factor.v.col_range(end - count, count), 1);
    }
  }

  Source<T>& b_;
  std::vector<double> diagonal_;
};

}  // namespace

template <class T>
std::unique_ptr<RowSvd<T>> svd_by_gram(Source<T>& b, Matrix<Wide<T>> gram, int threads) {
  return std::make_unique<GramSvd<T>>(b, std::move(gram), threads);
}

#define LOWSPAN_GRAM(T) \
  template std::unique_ptr<RowSvd<T>> svd_by_gram(Source<T>&, Matrix<Wide<T>>, int);
LOWSPAN_FOR_EACH_SCALAR(LOWSPAN_GRAM)

}  // namespace lowspan::detail
