#include "passes/sweeps.hpp"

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
        squares_(a.queue().template staging<double>(ceil_div(a.rows(), buffer_.rows()),
                                                    ceil_div(a.cols(), buffer_.cols()))) {}

  explicit Tiles(Source<T>& a)
      : Tiles(a, a.order() == Order::row_major ? across(a, a.cols()) : along,
              a.order() == Order::row_major ? along : across(a, a.rows()), a.order()) {}

  Index rows() const { return buffer_.rows(); }
  Index cols() const { return buffer_.cols(); }

  View<T> load(Index row, Index col) {
    const View<T> tile =
        buffer_.block(0, 0, std::min(rows(), a_.rows() - row), std::min(cols(), a_.cols() - col));
    a_.copy_block(row, col, tile);
    return tile;
  }

  /// Finds the squares of A − L·R in the column strip at `col`, of which `right` is the part of R.
  void measure_strip(Index col, Operand<T> left, Operand<T> right) {
    for (Index row = 0; row < a_.rows(); row += rows()) {
      const View<T> tile = load(row, col);
      a_.queue().update(
          {tile, left.row_range(row, tile.rows()), right, &squares_(row / rows(), col / cols())});
    }
  }

  /// The sum over all strips, once each has been measured.
  double total() {
    a_.queue().synchronize();
    CompensatedSum sum;
    std::for_each_n(squares_.data(), squares_.rows() * squares_.cols(),
                    [&](double x) { sum.add(x); });
    return sum.value();
  }

 private:
  static constexpr Index along = 2048;
  static Index across(const Source<T>& a, Index line) {
    return a.queue().tile_entries() / std::clamp<Index>(line, 1, along);
  }

  Source<T>& a_;
  Matrix<T> buffer_;
  Matrix<double> squares_;
};

}  // namespace

template <class T>
double Sweeps<T>::residual_squares(Source<T>& a, Operand<T> left, Operand<T> right) {
  if (const auto known = a.residual_squares(left, right)) return *known;
  Tiles<T> tiles(a);
  for (Index col = 0; col < a.cols(); col += tiles.cols()) {
    tiles.measure_strip(col, left, right.col_range(col, std::min(tiles.cols(), a.cols() - col)));
  }
  return a.sum_over_processes(tiles.total());
}

template <class T>
double Sweeps<T>::projection_squares(Source<T>& a, ConstView<T> q) {
  Tiles<T> tiles(a, 1024, 1024, a.order());
  const Matrix<T> strip = a.queue().matrix(q.cols(), tiles.cols());
  for (Index col = 0; col < a.cols(); col += tiles.cols()) {
    const View<T> b = strip.col_range(0, std::min(tiles.cols(), a.cols() - col));
    for (Index row = 0; row < a.rows(); row += tiles.rows()) {
      const View<T> tile = tiles.load(row, col);
      a.queue().multiply(1, adjoint(q.row_range(row, tile.rows())), tile, row == 0 ? 0 : 1, b);
    }
    tiles.measure_strip(col, q, b);
  }
  return tiles.total();
}

LOWSPAN_INSTANTIATE(Sweeps);

}  // namespace lowspan::detail
