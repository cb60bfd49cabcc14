#include "passes/gram.hpp"

#include <algorithm>
#include <cmath>

#include "backend/blocking.hpp"
#include "backend/host.hpp"
#include "backend/team.hpp"

namespace lowspan::detail {
namespace {

/// The least width of a tile, and the tiles whose sum is taken in A's own precision.
constexpr Index narrowest_tile = 512;
constexpr Index tiles_in_a_run = 32;
/// A tile of a large matrix takes a few milliseconds.
constexpr Index tiles_per_heartbeat = 8;

/// The sum of tile·tileᴴ. Sums over `run` tiles are in the queue's precision, and longer ones in
/// double.
template <class T>
class GramSum {
 public:
  GramSum(Queue<T>& queue, Index order, Index run, const std::function<void()>& heartbeat)
      : queue_(queue),
        run_(run),
        heartbeat_(heartbeat),
        part_(queue.matrix(order, order)),
        sum_(host_matrix<Wide<T>>(order, order)) {
    queue.set_diagonal(part_, 0);
    host_queue<Wide<T>>().set_diagonal(sum_, 0);
  }

  void add(ConstView<T> tile) {
    queue_.lower_gram(tile, tiles_ % run_ == 0 ? 0 : 1, part_);
    if (++tiles_ % run_ == 0) end_run();
    if (tiles_ % tiles_per_heartbeat == 0) heartbeat_();
  }

  Matrix<Wide<T>> total() {
    if (tiles_ % run_ != 0) end_run();
    return sum_;
  }

 private:
  // Dealing the columns out in turn gives each task an equal share of the triangle.
  void end_run() {
    const Matrix<T> host = on_host(queue_, part_);
    const Index order = host.rows();
    const Work work = traffic<Wide<T>>("add partial sums", 2 * order * order);
    const Index tasks = task_count(work, 1);
    parallel_for(tasks, work, [&](Index task) {
      for (Index j = task; j < order; j += tasks) {
        std::transform(&sum_(j, j), &sum_(0, j) + order, &host(j, j), &sum_(j, j),
                       [](Wide<T> sum, Wide<T> term) { return sum + term; });
      }
    });
  }

  Queue<T>& queue_;
  Index run_;
  const std::function<void()>& heartbeat_;
  Matrix<T> part_;
  Matrix<Wide<T>> sum_;
  Index tiles_ = 0;
};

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
  const Matrix<float> tile = a.order() == Order::row_major
                                 ? host_matrix<float>(m + 1, width, a.order())
                                 : aligned_lines<float>(m + 1, width);
  for (Index j = 0; j < width; ++j) tile(m, j) = 1;
  GramSum<float> sum(host_queue<float>(), m + 1, 1, heartbeat);
  for (Index col = 0; col < a.cols(); col += width) {
    const View<float> used = tile.col_range(0, std::min(width, a.cols() - col));
    Host<float>::decode(a, 0, col, used.row_range(0, m));
    sum.add(used);
  }
  const Matrix<double> g = sum.total();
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
  const Index height = std::max<Index>(a.rows(), 1);
  const Index width = std::max(narrowest_tile, a.queue().tile_entries() / 2 / height);
  GramSum<T> sum(a.queue(), a.rows(), tiles_in_a_run, heartbeat);
  if (entries && is_plain<T>(*entries) &&
      (entries->stored.row_stride == 1 || entries->stored.col_stride == 1)) {
    const auto all =
        ConstView<T>::strided(static_cast<const T*>(entries->stored.data), a.rows(), a.cols(),
                              entries->stored.row_stride, entries->stored.col_stride);
    for (Index col = 0; col < a.cols(); col += width)
      sum.add(all.col_range(col, std::min(width, a.cols() - col)));
  } else {
    a.for_tiles(height, width, [&](Index, Index, View<T> tile) { sum.add(tile); });
  }
  return sum.total();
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
  // A callback is collective, and processes may have different numbers of tiles.
  Matrix<Wide<T>> g = local_gram(a, [&] {
    if (!a.sharded()) heartbeat();
  });
  a.col_axis().template sum_on_host<Wide<T>>(g);
  return g;
}

#define LOWSPAN_GRAM(T) template Matrix<Wide<T>> gram_of(Source<T>&, const std::function<void()>&);
LOWSPAN_FOR_EACH_SCALAR(LOWSPAN_GRAM)

}  // namespace lowspan::detail
