#include "passes/sweeps.hpp"

#include <algorithm>

#include "backend/blocking.hpp"

namespace lowspan::detail {
namespace {

/// Tiles are up to this long in the direction in which the source is contiguous.
constexpr Index longest_tile = 2048;
/// The side of a tile that is read twice.
constexpr Index square_tile = 1024;

/// The squared norms of tiles less their parts of L·R, which a device finds without waiting.
template <class T>
class TileSquares {
 public:
  TileSquares(Queue<T>& queue, const Tiling& tiling)
      : queue_(queue), squares_(queue.template staging<double>(tiling.count(), 1)) {}

  void add(View<T> tile, Operand<T> left, Operand<T> right) {
    queue_.update({tile, left, right, squares_.data() + count_++});
  }

  double total() {
    queue_.synchronize();
    CompensatedSum sum;
    std::for_each_n(squares_.data(), count_, [&](double x) { sum.add(x); });
    return sum.value();
  }

 private:
  Queue<T>& queue_;
  Matrix<double> squares_;
  Index count_ = 0;
};

}  // namespace

template <class T>
double Sweeps<T>::residual_squares(Source<T>& a, Operand<T> left, Operand<T> right) {
  if (const auto known = a.residual_squares(left, right)) return *known;
  const bool by_rows = a.order() == Order::row_major;
  const Index along = std::clamp<Index>(by_rows ? a.cols() : a.rows(), 1, longest_tile);
  const Index across = a.queue().tile_entries() / along;
  const Tiling tiling{a.rows(), a.cols(), a.order(), by_rows ? across : along,
                      by_rows ? along : across};
  TileSquares<T> squares(a.queue(), tiling);
  a.for_tiles(tiling.height, tiling.width, [&](Index row, Index col, View<T> tile) {
    squares.add(tile, left.row_range(row, tile.rows()), right.col_range(col, tile.cols()));
  });
  return a.sum_over_processes(squares.total());
}

// A strip of columns is read once for its part of Qᴴ·A, and again for the difference.
template <class T>
double Sweeps<T>::projection_squares(Source<T>& a, ConstView<T> q) {
  Queue<T>& queue = a.queue();
  TileSquares<T> squares(queue, {a.rows(), a.cols(), a.order(), square_tile, square_tile});
  const Matrix<T> buffer =
      queue.matrix(std::min(square_tile, a.rows()), std::min(square_tile, a.cols()), a.order());
  const Matrix<T> strip = queue.matrix(q.cols(), buffer.cols());
  for (Index col = 0; col < a.cols(); col += square_tile) {
    const View<T> b = strip.col_range(0, std::min(square_tile, a.cols() - col));
    for (const bool measures : {false, true}) {
      for (Index row = 0; row < a.rows(); row += square_tile) {
        const View<T> tile = buffer.block(0, 0, std::min(square_tile, a.rows() - row), b.cols());
        const ConstView<T> left = q.row_range(row, tile.rows());
        a.copy_block(row, col, tile);
        measures ? squares.add(tile, left, b)
                 : queue.multiply(1, adjoint(left), tile, row == 0 ? 0 : 1, b);
      }
    }
  }
  return squares.total();
}

LOWSPAN_INSTANTIATE(Sweeps);

}  // namespace lowspan::detail
