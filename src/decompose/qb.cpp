#include "lowspan/qb.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "backend/blocking.hpp"
#include "backend/interrupts.hpp"
#include "core/message.hpp"
#include "decompose/qb_state.hpp"
#include "job/agreement.hpp"
#include "range/spectral.hpp"
#include "source/magnitude.hpp"

namespace lowspan {
namespace detail {
namespace {

template <class T>
Report reach_frobenius(RangeFinder<T>& finder, const Target& target) {
  const Index rank = finder.reach(target);
  return make_report(target, finder.source().magnitude(), rank, finder.estimate(rank),
                     finder.cancelled());
}

template <class T>
Matrix<const T> receive_operand(const Job<T>& job, ConstView<T> x, Index rows, const char* what) {
  require(x.rows() == rows, "X has ", x.rows(), " rows, but must have ", rows, " (", what, ")");
  Matrix<const T> received = job.receive(x);
  require_finite<T>(job.queue(), received, "X");
  return received;
}

}  // namespace

template <class T>
QbState<T>::QbState(Job<T> job, Purpose purpose)
    : job_(std::move(job)),
      finder_(job_.source(), make_plan(job_.source(), job_.options(), purpose)),
      b_is_in_a_(job_.options().overwrite && finder_.plan().form == Form::in_place &&
                 job_.source().disposable() && job_.source().magnitude().scale == 1),
      row_length_(purpose == Purpose::qb ? parts<T> * job_.source().cols() : 0) {
  require(!job_.options().residual_tol,
          "residual_tol is about singular vectors, which qb and range_finder do not find; use svd");
  if (purpose == Purpose::qb) job_.source().detach();
}

template <class T>
Report QbState<T>::run(const Options& options, Index min_rank) {
  Target target = target_of(job_.source(), options, row_length_);
  target.min_rank = std::max(target.min_rank, min_rank);
  target.max_rank = std::max(target.max_rank, min_rank);
  finder_.observe(options.progress, target.max_rank);
  Report report =
      target.spectral ? reach_spectral(finder_, target) : reach_frobenius(finder_, target);
  report.history = finder_.history(report.rank);
  add_underflow_of_b(report, target);
  report.kept = job_.features().kept;
  finder_.observe({}, 0);
  job_.finish();
  return report;
}

template <class T>
void QbState<T>::add_underflow_of_b(Report& report, const Target& target) {
  const Magnitude magnitude = job_.source().magnitude();
  if (underflow_of<T>(magnitude, row_length_ * report.rank) == 0) return;
  Queue<T>& queue = job_.queue();
  const Matrix<T> change =
      copy_of(queue, adjoint(b(report.rank)), Order::column_major, magnitude.scale);
  add(queue, -1, adjoint(finder_.b(report.rank)), change);
  std::vector<double> squares = column_squares<T>(queue, change);
  std::partial_sum(squares.begin(), squares.end(), squares.begin());
  for (HistoryEntry& entry : report.history)
    entry.error = std::hypot(entry.error, std::sqrt(squares[entry.rank - 1]) / magnitude.scale);
  add_underflow(report, target, magnitude, std::sqrt(squares.back()));
}

template <class T>
Matrix<T> QbState<T>::b(Index rank) {
  const Operand<T> rows = finder_.b(rank);
  if (b_is_in_a_) {
    const ConstView<T>& view = rows.view;
    return {View<T>::strided(const_cast<T*>(view.data()), rank, view.cols(), view.row_stride(),
                             view.col_stride()),
            nullptr};
  }
  return copy_of(job_.queue(), rows, nearest_order(rows.view), 1 / job_.source().magnitude().scale);
}

template <Scalar T>
Range<T> range_finder(const Input<T>& a, const Options& options) {
  Options reading = options;
  reading.overwrite = false;
  Range<T> range;
  run_call(options, [&] {
    QbState<T> state(Job<T>(a, reading), Purpose::basis_only);
    const Report report = state.run(state.job().options(), 0);
    range = {report, state.job().deliver(state.finder().q(report.rank))};
  });
  return range;
}

LOWSPAN_INSTANTIATE(QbState);
#define LOWSPAN_RANGE(T) template Range<T> range_finder(const Input<T>&, const Options&);
LOWSPAN_FOR_EACH_SCALAR(LOWSPAN_RANGE)

}  // namespace detail

template <Scalar S>
QB<S>::QB(const Input<S>& a, const Options& options) {
  detail::run_call(options, [&] {
    state_ = std::make_unique<detail::QbState<S>>(detail::Job<S>(a, options), detail::Purpose::qb);
    Report::operator=(state_->run(state_->job().options(), 0));
  });
}

template <Scalar S>
QB<S>::QB(QB&&) noexcept = default;
template <Scalar S>
QB<S>& QB<S>::operator=(QB&&) noexcept = default;
template <Scalar S>
QB<S>::~QB() = default;

template <Scalar S>
Matrix<S> QB<S>::Q() const {
  const detail::Team team(state_->job().options());
  return state_->job().deliver(state_->finder().q(rank));
}

template <Scalar S>
Matrix<S> QB<S>::B() const {
  const detail::Team team(state_->job().options());
  return state_->job().deliver_right(state_->b(rank));
}

template <Scalar S>
Matrix<S> QB<S>::V() const {
  const detail::Team team(state_->job().options());
  return state_->job().deliver(state_->finder().reflectors().export_v(rank));
}

template <Scalar S>
Matrix<S> QB<S>::T() const {
  const detail::Team team(state_->job().options());
  const Index width = state_->finder().plan().block_size;
  return state_->job().deliver(state_->finder().reflectors().export_t(rank, width));
}

template <Scalar S>
Matrix<S> QB<S>::apply_q(MatrixView<const S> x) const {
  const detail::Team team(state_->job().options());
  const detail::Job<S>& job = state_->job();
  return job.deliver(state_->finder().lift(detail::receive_operand(job, x, rank, "the rank")));
}

template <Scalar S>
Matrix<S> QB<S>::apply_qh(MatrixView<const S> x) const {
  const detail::Job<S>& job = state_->job();
  Matrix<S> result;
  detail::run_call(job.options(), [&] {
    const Matrix<S> reflected = detail::copy_of(
        job.queue(), detail::receive_operand(job, x, job.source().rows(), "as many as A"));
    detail::require_same(job.comm(), {{"the number of columns of X", x.cols()}});
    state_->finder().reflectors().apply_adjoint({0, rank}, reflected);
    result = job.deliver(job.source().row_axis().top(job.queue(), reflected, rank));
  });
  return result;
}

template <Scalar S>
QB<S>& QB<S>::extend(const Options& target) {
  const detail::Job<S>& job = state_->job();
  detail::run_call(job.options(), [&] {
    const detail::Resumable resumable;
    // Processes must stop after the same block, and work that is started early cannot be taken
    // back.
    const detail::Plan& plan = state_->finder().plan();
    const detail::Indivisible between_reports(job.source().sharded() || plan.overlapped ||
                                              plan.starts_panels_early);
    const Options options = job.retarget(target);
    if (plan.form == detail::Form::untouched) job.require_unchanged();
    Report::operator=(state_->run(options, rank));
  });
  return *this;
}

LOWSPAN_INSTANTIATE(QB);

}  // namespace lowspan
