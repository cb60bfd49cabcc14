#pragma once

#include <functional>
#include <memory>
#include <vector>

#include "lowspan/input.hpp"
#include "source/source.hpp"

namespace lowspan::detail {

/// Two sums over the columns x of a matrix.
struct WeightedSquares {
  /// Of xᴴ·W·x, as it was computed.
  double weighted = 0;
  /// Of the same with W's diagonal alone. Nothing cancels in this, so rounding is relative to it.
  double diagonal = 0;
};

/// A weighted norm, and what it could be for all that rounding allows one to tell.
struct NormRange {
  double value = 0;
  double lower = 0;
  double upper = 0;
};

/// The inner product xᴴ·W·y on the host and in double precision, where W is the caller's Hermitian
/// semidefinite matrix times `scale()`.
template <class W>
class InnerProduct {
 public:
  /// Products with the weights are wrong by `eps`. If `kept` is not empty, it says which of their
  /// rows and columns count.
  InnerProduct(Queue<W>& queue, const Input<W>& weights, double eps, const std::vector<bool>& kept);

  double scale() const { return scale_; }
  Index order() const { return matrix_->rows(); }
  const Source<W>& matrix() const { return *matrix_; }

  /// W·X.
  Matrix<W> weighted(ConstView<W> x) const;
  /// Xᴴ·W·X, valid on and below the diagonal.
  Matrix<W> gram(ConstView<W> x) const;
  double diagonal_squares(ConstView<W> x) const;
  std::vector<double> diagonal_squares_by_column(ConstView<W> x) const;
  /// Of A − L·R, from the entries of the difference.
  WeightedSquares residual_squares(Source<W>& a, ConstView<W> left, ConstView<W> right,
                                   const std::function<void()>& heartbeat) const;
  /// The share of the diagonal sum by which the weighted one may be wrong.
  double rounding() const { return rounding_; }
  NormRange norm(WeightedSquares squares) const;
  /// Throws if a square is further below zero than rounding the weights could have put it.
  static void require_semidefinite(WeightedSquares squares);

  /// W = Fᴴ·F + E, where xᴴ·E·x is at most `remainder` times the diagonal sum.
  struct Root {
    Matrix<W> f;
    double remainder = 0;
  };
  /// Factors W. If that shows it to be singular but for rounding, it is taken to be Fᴴ·F from then
  /// on, whose null space adds nothing to a norm.
  Root factor();

 private:
  /// Two matrices L and R with Lᴴ·R = Xᴴ·W·X.
  std::pair<Matrix<const W>, Matrix<W>> halves(ConstView<W> x) const;
  void probe();
  /// Nothing if W, in the units of `diagonal_`, is far from semidefinite.
  std::optional<Root> factor_entries(ConstView<W> entries);

  Queue<W>& queue_;
  std::shared_ptr<Source<W>> matrix_;
  /// W is `factor_` times `matrix_`.
  double factor_ = 1;
  double scale_ = 1;
  /// For an operator, the norms of its rows stand in for this.
  std::vector<double> diagonal_;
  double rounding_;
  /// The root of a singular W, and the share of a null vector's diagonal norm that it lets through.
  std::optional<Matrix<W>> singular_root_;
  double leak_ = 0;
};

/// Calls `visit(col, strip)` for column-major copies of the columns of A, which it may change.
template <class W>
void for_strips(Source<W>& a, Index most_width, const std::function<void(Index, View<W>)>& visit) {
  // A strip has up to 16 MB, unless that is too narrow for a fast product.
  constexpr Index entries = (16 << 20) / sizeof(W);
  constexpr Index least_width = 48;
  const Index fitting = std::min(entries / std::max<Index>(a.rows(), 1), most_width);
  const Index width = std::min(std::max(fitting / least_width, Index{1}) * least_width, a.cols());
  const Matrix<W> buffer = a.queue().matrix(a.rows(), width);
  for (Index col = 0; col < a.cols(); col += width) {
    const View<W> strip = buffer.col_range(0, std::min(width, a.cols() - col));
    a.copy_block(0, col, strip);
    visit(col, strip);
  }
}

}  // namespace lowspan::detail
