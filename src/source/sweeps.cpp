#include "source/sweeps.hpp"

#include <algorithm>

#include "backend/blocking.hpp"

namespace lowspan::detail {
namespace {

/// A buffer for tiles of a source, long in the direction in which the source is contiguous.
template <class T>
class Tiles {
 public:
  Tiles(Source<T>& a, Index rows, Index cols, Order order)
      : a_(a),
        buffer_(a.queue().matrix(std::clamp<Index>(a.rows(), 1, rows),
                                 std::clamp<Index>(a.cols(), 1, cols), order)),
        squares_(a.queue().template staging<double>(1, 1)) {}

  explicit Tiles(Source<T>& a)
      : Tiles(a, a.order() == Order::row_major ? across(a.cols()) : along,
              a.order() == Order::row_major ? along : across(a.rows()), a.order()) {}

  Index rows() const { return buffer_.rows(); }
  Index cols() const { return buffer_.cols(); }

  View<T> load(Index row, Index col) {
    const View<T> tile =
        buffer_.block(0, 0, std::min(rows(), a_.rows() - row), std::min(cols(), a_.cols() - col));
    a_.copy_block(row, col, tile);
    return tile;
  }

  /// Adds the squares of A − L·R over the column strip at `col`, of which `right` is the part of R.
  void add_residual(Index col, Operand<T> left, Operand<T> right, CompensatedSum& sum) {
    for (Index row = 0; row < a_.rows(); row += rows()) {
      const View<T> tile = load(row, col);
      a_.queue().update({tile, left.row_range(row, tile.rows()), right, squares_.data()});
      a_.queue().synchronize();
      sum.add(squares_(0, 0));
    }
  }

 private:
  static constexpr Index along = 2048;
  static Index across(Index line) { return (1 << 20) / std::clamp<Index>(line, 1, along); }

  Source<T>& a_;
  Matrix<T> buffer_;
  Matrix<double> squares_;
};

}  // namespace

template <class T>
double Sweeps<T>::residual_squares(Source<T>& a, Operand<T> left, Operand<T> right) {
  if (const auto known = a.residual_squares(left, right)) return *known;
  Tiles<T> tiles(a);
  CompensatedSum sum;
  for (Index col = 0; col < a.cols(); col += tiles.cols()) {
    tiles.add_residual(col, left, right.col_range(col, std::min(tiles.cols(), a.cols() - col)),
                       sum);
  }
  return a.sum_over_processes(sum.value());
}

template <class T>
double Sweeps<T>::projection_squares(Source<T>& a, ConstView<T> q) {
  Tiles<T> tiles(a, 1024, 1024, a.order());
  const Matrix<T> strip = a.queue().matrix(q.cols(), tiles.cols());
  CompensatedSum sum;
  for (Index col = 0; col < a.cols(); col += tiles.cols()) {
    const View<T> b = strip.col_range(0, std::min(tiles.cols(), a.cols() - col));
    for (Index row = 0; row < a.rows(); row += tiles.rows()) {
      const View<T> tile = tiles.load(row, col);
      a.queue().multiply(1, adjoint(q.row_range(row, tile.rows())), tile, row == 0 ? 0 : 1, b);
    }
    tiles.add_residual(col, q, b, sum);
  }
  return sum.value();
}

LOWSPAN_INSTANTIATE(Sweeps);

}  // namespace lowspan::detail
