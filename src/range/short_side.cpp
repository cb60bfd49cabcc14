#include "range/short_side.hpp"

#include <algorithm>

#include "backend/blocking.hpp"
#include "backend/phase.hpp"
#include "range/probes.hpp"

namespace lowspan::detail {

template <class T>
ShortSide<T>::ShortSide(Source<T>& a, Reflectors<T>& h, const Plan& plan)
    : a_(a),
      h_(h),
      plan_(plan),
      keeps_b_(plan.keeps_b),
      q_(a.queue().matrix(a.rows(), plan.block_size)),
      ahead_(a.queue().matrix(a.rows(), plan.block_size)),
      bh_(a.queue(), a.cols(), keeps_b_ ? plan.expected_rank : 0, a.full_rank()) {}

template <class T>
void ShortSide<T>::power_step(ConstView<T> x, View<T> z, View<T> y) {
  // An exception ends the use of the queue.
  a_.queue().may_round = plan_.rounds;
  phase(a_.queue(), "sample",
        [&] { plan_.given_gram ? a_.multiply(x, y) : a_.power_step(false, x, z, y); });
  a_.queue().may_round = false;
}

template <class T>
Index ShortSide<T>::sample(ConstView<T> omega, View<T> y) {
  power_step(omega, {}, y);
  a_.queue().copy(y, ahead_.col_range(0, y.cols()), 1);
  return 0;
}

template <class T>
bool ShortSide<T>::presample(View<T> y) {
  a_.queue().copy(ahead_.col_range(0, y.cols()), y, 1);
  return true;
}

template <class T>
void ShortSide<T>::deflate(Block block, bool /*last*/) {
  const View<T> q = q_.col_range(0, block.count);
  const View<T> y = ahead_.col_range(0, block.count);
  if (block.first == restarted_at_) {
    h_.apply_adjoint(block, y);
    start_ = copy_of(a_.queue(), a_.row_axis().top(a_.queue(), y, block.end()));
  }
  h_.form(block, q);
  power_step(q, keeps_b_ ? bh_.place(block.first, block.count) : View<T>(), y);
  h_.apply_adjoint({0, block.end()}, y);
  newest_width_ = block.count;
}

template <class T>
void ShortSide<T>::start_row_squares(Queue<T>& queue, Block block, double* /*host*/) {
  if (projection_.rows() < block.end()) {
    const Index order = std::min(std::max(2 * block.end(), Index{64}), a_.full_rank());
    const Matrix<Wide<T>> grown = host_matrix<Wide<T>>(order, order);
    for (Index j = 0; j < block.first; ++j)
      std::copy_n(&projection_(0, j), block.first, &grown(0, j));
    projection_ = grown;
    column_ = queue.staging(order, plan_.block_size);
  }
  const View<T> y = ahead_.col_range(0, block.count);
  const View<T> column = column_.block(0, 0, block.end(), block.count);
  if (a_.row_axis().sharded())
    return queue.download(a_.row_axis().top(queue, y, block.end()), column);
  queue.download(y.row_range(0, block.end()), column);
}

// Entries outside the band are rounding errors. Kept, they would put a floor under the residuals.
template <class T>
void ShortSide<T>::complete_row_squares(const Axis& /*cols*/, Block block,
                                        std::span<double> squares) {
  for (Index j = 0; j < block.end(); ++j) {
    for (Index i = block.first; i < block.end(); ++i)
      projection_(i, j) = j < coupled_.first ? T(0) : conj_if(true, column_(j, i - block.first));
  }
  for (Index i = block.first; i < block.end(); ++i)
    squares[i - block.first] = std::max(std::real(projection_(i, i)), 0.0);
  coupled_ = block;
}

template <class T>
ConstView<T> ShortSide<T>::remainder() const {
  return a_.row_axis().from(ahead_.col_range(0, newest_width_), h_.count());
}

template <class T>
Measurement ShortSide<T>::measure(const ErrorLedger& /*ledger*/) {
  Queue<T>& queue = a_.queue();
  if (probed_rank_ == 0) {
    const Matrix<T> probes = make_probes(queue, a_.col_axis(), plan_.seed);
    probed_ = queue.matrix(a_.rows(), probes.cols());
    a_.multiply(probes, probed_);
  }
  h_.apply_adjoint({probed_rank_, h_.count() - probed_rank_}, probed_);
  probed_rank_ = h_.count();
  const double here = squares_of<T>(queue, a_.row_axis().from(probed_, probed_rank_));
  return {a_.row_axis().sum(here) / square(probe_gain)};
}

template <class T>
void ShortSide<T>::restart(View<T> u, std::span<const double> values) {
  Queue<T>& queue = a_.queue();
  const Axis& rows = a_.row_axis();
  queue.set_diagonal(ahead_.row_range(0, rows.before(h_.count())), 0);
  h_.apply({0, h_.count()}, ahead_);

  // The new basis is U but for a sign in each column, which leaves diag(values) as it is.
  h_.truncate(0);
  const Index b = plan_.block_size;
  PanelQr<T> qr(queue, rows, b, plan_.device_panels);
  for (Index first = 0; first < u.cols(); first += b) {
    const Block added = h_.append(qr.reflectors_of(u.col_range(first, b), first));
    h_.apply_adjoint(added, u.col_range(added.end(), u.cols() - added.end()));
  }
  h_.apply_adjoint({0, u.cols()}, ahead_);

  for (Index j = 0; j < u.cols(); ++j) {
    for (Index i = j; i < u.cols(); ++i) projection_(i, j) = i == j ? values[j] : 0;
  }
  coupled_ = {0, u.cols()};
  restarted_at_ = u.cols();
  keeps_b_ = false;
  bh_.release();
  probed_rank_ = 0;
}

LOWSPAN_INSTANTIATE(ShortSide);

}  // namespace lowspan::detail
