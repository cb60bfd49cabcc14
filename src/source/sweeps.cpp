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

/// No process holds a whole column, so A·Aᴴ is taken as power steps on the identity.
template <class T>
Matrix<Wide<T>> gram_by_products(Source<T>& a) {
  Queue<T>& queue = a.queue();
  const Index order = a.row_axis().size();
  const Matrix<T> identity = queue.matrix(a.rows(), 32);
  const Matrix<T> g = queue.matrix(a.rows(), order);
  for (Index first = 0; first < order; first += identity.cols()) {
    const Index count = std::min(identity.cols(), order - first);
    a.row_axis().identity(queue, first, identity);
    a.power_step(false, identity.col_range(0, count), {}, g.col_range(first, count));
  }
  return converted<Wide<T>>(to_host(queue, a.row_axis().top(queue, g, order)));
}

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

template <class T>
Matrix<Wide<T>> Sweeps<T>::gram(Source<T>& a, const std::function<void()>& heartbeat) {
  heartbeat();
  if (a.row_axis().sharded()) return gram_by_products(a);
  Tiles<T> tiles(a, std::max<Index>(a.rows(), 1),
                 std::max<Index>(512, (1 << 19) / std::max<Index>(a.rows(), 1)), a.order());
  const Matrix<T> part = a.queue().matrix(a.rows(), a.rows());
  Matrix<Wide<T>> g = host_matrix<Wide<T>>(a.rows(), a.rows());
  std::fill_n(g.data(), g.rows() * g.cols(), 0);
  // Long sums are finished in double precision.
  const Index run = 32 * tiles.cols();
  for (Index first = 0; first < a.cols(); first += run) {
    // A callback is collective, and processes may have different numbers of tiles.
    if (first > 0 && !a.sharded()) heartbeat();
    a.queue().set_diagonal(part, 0);
    for (Index col = first; col < std::min(first + run, a.cols()); col += tiles.cols()) {
      a.queue().lower_gram(tiles.load(0, col), 1, part);
    }
    const Matrix<T> host = to_host(a.queue(), part);
    std::transform(g.data(), g.data() + g.rows() * g.cols(), host.data(), g.data(),
                   [](Wide<T> sum, Wide<T> term) { return sum + term; });
  }
  a.col_axis().template sum_on_host<Wide<T>>(g);
  return g;
}

LOWSPAN_INSTANTIATE(Sweeps);

}  // namespace lowspan::detail
