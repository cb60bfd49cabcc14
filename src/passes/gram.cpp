#include "passes/gram.hpp"

#include <algorithm>
#include <cmath>

#include "backend/blocking.hpp"
#include "backend/host.hpp"
#include "backend/team.hpp"

namespace lowspan::detail {
namespace {

/// Padded columns spare the CPU's product a copy.
template <class T>
Matrix<T> tile_buffer(Queue<T>& queue, Index rows, Index cols, Order order) {
  const bool pads = queue.is_host() && order == Order::column_major;
  return pads ? aligned_lines<T>(rows, cols) : queue.matrix(rows, cols, order);
}

/// The sum of tile·tileᴴ over the tiles of `width` columns that `load` gives. Sums over `run` tiles
/// are in the queue's precision, and longer ones in double.
template <class T, class Load>
Matrix<Wide<T>> sum_over_tiles(Queue<T>& queue, Index order, Index cols, Index width, Index run,
                               const Load& load) {
  const Matrix<T> part = queue.matrix(order, order);
  queue.set_diagonal(part, 0);
  Matrix<Wide<T>> g = host_matrix<Wide<T>>(order, order);
  host_queue<Wide<T>>().set_diagonal(g, 0);
  for (Index first = 0; first < cols; first += run * width) {
    for (Index col = first; col < std::min(first + run * width, cols); col += width)
      queue.lower_gram(load(col, std::min(width, cols - col)), col == first ? 0 : 1, part);
    const Matrix<T> host = on_host(queue, part);
    // Dealing the columns out in turn gives each task an equal share of the triangle.
    const Work work = traffic<Wide<T>>("add partial sums", 2 * order * order);
    const Index tasks = task_count(work, 1);
    parallel_for(tasks, work, [&](Index task) {
      for (Index j = task; j < order; j += tasks) {
        std::transform(&g(j, j), &g(0, j) + order, &host(j, j), &g(j, j),
                       [](Wide<T> sum, Wide<T> term) { return sum + term; });
      }
    });
  }
  return g;
}

/// Sums of 256 products of bytes are below 2²⁴, and so exact. The shift is split into a whole
/// number c and the rest d. With S = A + d·1ᵀ and t = S·1, A·Aᵀ = S·Sᵀ − d·tᵀ − t·dᵀ + n·d·dᵀ.
/// The map's factors come last.
Matrix<double> gram_of_bytes(Entries a, const std::function<void()>& heartbeat) {
  constexpr Index width = 256;
  const Index m = a.rows();
  const Affine map = a.map;
  std::vector<double> whole(m);
  std::vector<double> rest(m);
  for (Index i = 0; i < m; ++i) {
    whole[i] = std::round(map.shift(i));
    rest[i] = map.shift(i) - whole[i];
  }
  a.map = Affine::of(std::move(whole), {}, true);

  // A last row of ones gives t.
  Queue<float>& queue = host_queue<float>();
  const Matrix<float> tile = tile_buffer<float>(queue, m + 1, width, a.order());
  for (Index j = 0; j < width; ++j) tile(m, j) = 1;
  const Matrix<double> g =
      sum_over_tiles(queue, m + 1, a.cols(), width, 1, [&](Index col, Index count) {
        heartbeat();
        Host<float>::decode(a, 0, col, tile.block(0, 0, m, count));
        return tile.col_range(0, count);
      });
  Matrix<double> shifted = host_matrix<double>(m, m);
  parallel_for(m, traffic<double>("shift", 4 * m * m), [&](Index j) {
    for (Index i = 0; i < m; ++i) {
      shifted(i, j) = g(i, j) - rest[i] * g(m, j) - g(m, i) * rest[j] + g(m, m) * rest[i] * rest[j];
      shifted(i, j) *= map.factor(i) * map.factor(j);
    }
  });
  return shifted;
}

/// Of this process's columns.
template <class T>
Matrix<Wide<T>> local_gram(Source<T>& a, const std::function<void()>& heartbeat) {
  const std::optional<Entries> entries = a.encoded();
  if constexpr (std::is_same_v<T, double>) {
    if (entries && has_bytes(a)) return gram_of_bytes(*entries, heartbeat);
  }
  const Index width =
      std::max<Index>(512, a.queue().tile_entries() / 2 / std::max<Index>(a.rows(), 1));
  const bool is_readable = entries && is_plain<T>(*entries) &&
                           (entries->stored.row_stride == 1 || entries->stored.col_stride == 1);
  const Matrix<T> buffer =
      tile_buffer(a.queue(), a.rows(), is_readable ? 0 : std::min(width, a.cols()), a.order());
  return sum_over_tiles(a.queue(), a.rows(), a.cols(), width, 32, [&](Index col, Index count) {
    heartbeat();
    if (is_readable) {
      return ConstView<T>::strided(reinterpret_cast<const T*>(entries->address(0, col)), a.rows(),
                                   count, entries->stored.row_stride, entries->stored.col_stride);
    }
    a.copy_block(0, col, buffer.col_range(0, count));
    return ConstView<T>(buffer.col_range(0, count));
  });
}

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
Matrix<Wide<T>> gram_of(Source<T>& a, const std::function<void()>& heartbeat) {
  if (a.row_axis().sharded()) return gram_by_products(a);
  // A callback is collective, and processes may have different numbers of tiles. A tile of a large
  // matrix takes a few milliseconds.
  Index tiles = 0;
  Matrix<Wide<T>> g = local_gram(a, [&] {
    if (!a.sharded() && ++tiles % 8 == 0) heartbeat();
  });
  a.col_axis().template sum_on_host<Wide<T>>(g);
  return g;
}

#define LOWSPAN_GRAM(T) template Matrix<Wide<T>> gram_of(Source<T>&, const std::function<void()>&);
LOWSPAN_FOR_EACH_SCALAR(LOWSPAN_GRAM)

}  // namespace lowspan::detail
