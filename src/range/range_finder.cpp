#include "range/range_finder.hpp"

#include <algorithm>
#include <cmath>

#include "backend/blocking.hpp"
#include "backend/interrupts.hpp"
#include "backend/phase.hpp"

namespace lowspan::detail {
namespace {

template <class T>
std::unique_ptr<Residual<T>> make_residual(Source<T>& a, Reflectors<T>& h, const Plan& plan) {
  if (plan.form == Form::short_side) return std::make_unique<ShortSide<T>>(a, h, plan);
  return plan.form == Form::in_place ? make_in_place(a, h, plan) : make_untouched(a, h, plan);
}

}  // namespace

template <class T>
ErrorLedger make_ledger(const Source<T>& a, Index expected_rank) {
  const Magnitude magnitude = a.magnitude();
  return {magnitude.norm, std::max(eps<T>, magnitude.noise), a.queue().row_error(), expected_rank};
}

template <class T>
RangeFinder<T>::RangeFinder(Source<T>& a, const Plan& plan)
    : a_(a),
      plan_(plan),
      ledger_(make_ledger(a, plan.expected_rank)),
      h_(a.queue(), a.row_axis(), plan.block_size,
         plan.form == Form::in_place ? plan.block_size : group_size(plan.block_size, full_rank()),
         plan.expected_rank, full_rank()),
      residual_(make_residual(a, h_, plan)),
      sampler_(a, *residual_, h_, ledger_, plan),
      lookahead_(plan.overlapped ? std::make_unique<Lookahead<T>>(a, *residual_, h_, sampler_, plan)
                                 : nullptr),
      row_squares_(a.queue().template staging<double>(plan.block_size, 1)),
      rows_measured_(a.queue().make_event(false)) {}

template <class T>
Index RangeFinder<T>::reach(Target target) {
  while (true) {
    if (cancelled_) target.max_rank = std::min(target.max_rank, rank());
    const Verdict verdict = judge(ledger_, target);
    if (verdict.action == Verdict::stop) return verdict.rank;
    verdict.action == Verdict::measure ? measure() : add_block(target.max_rank);
  }
}

template <class T>
void RangeFinder<T>::add_block(Index max_rank) {
  const Index b = plan_.block_size;
  const Block block{rank(), std::min(b - rank() % b, max_rank - rank())};

  // A block that ends in an exception is taken back, so that a QB can still be extended.
  try {
    add_reflectors(block, max_rank);  // B₂·Ω = (I − V·T·Vᴴ)·R
    add_rows(block, max_rank);        // [Bᵢ; B₂] ← (I − V·Tᴴ·Vᴴ)·B₂
  } catch (...) {
    h_.truncate(block.first);
    throw;
  }
  const Indivisible bookkeeping;
  if (lookahead_) lookahead_->prepare(block, max_rank);  // meanwhile, the next panel
  update_error(block);                                   // E ← E − ‖Bᵢ‖²

  newest_ = block;
  notify();
}

template <class T>
void RangeFinder<T>::add_reflectors(Block block, Index max_rank) {
  if (lookahead_) return lookahead_->append(block, newest_, max_rank);
  h_.append(sampler_.next(block, newest_));
}

template <class T>
void RangeFinder<T>::add_rows(Block block, Index max_rank) {
  Queue<T>& queue = a_.queue();
  phase(queue, "new rows of B", [&] {
    residual_->deflate(block, block.end() == max_rank);
    const Indivisible past_taking_back;
    residual_->start_row_squares(queue, block, row_squares_.data());
  });
  if (plan_.starts_panels_early) sampler_.start_after(block);
  queue.record(*rows_measured_);
}

template <class T>
void RangeFinder<T>::update_error(Block block) {
  rows_measured_->synchronize();
  const std::span<double> squares(row_squares_.data(), block.count);
  residual_->complete_row_squares(a_.col_axis(), block, squares);
  residual_->report_to(ledger_);
  ledger_.add_rows(squares);
  // The slack in a bound does not shrink by subtraction.
  if (a_.magnitude().at_least && plan_.form != Form::short_side) measure();
}

template <class T>
void RangeFinder<T>::grow_to(Index rank, const std::function<bool()>& enough) {
  rank = std::min(rank, full_rank());
  while (this->rank() < rank && !cancelled_ && !(enough && enough())) add_block(rank);
}

template <class T>
void RangeFinder<T>::measure() {
  ledger_.add_measurement(rank(), residual_->measure(ledger_));
}

template <class T>
void RangeFinder<T>::restart(View<T> u, std::span<const double> values) {
  short_side().restart(u, values);
  ledger_.clear();
  ledger_.add_rows(values);
  newest_ = {rank() - plan_.block_size, plan_.block_size};
}

template <class T>
Estimate RangeFinder<T>::estimate(Index rank) {
  return ledger_.is_blurred(rank) ? residual_->inspect(rank, ledger_) : ledger_.estimate(rank);
}

template <class T>
void RangeFinder<T>::observe(Observer observer, Index max_rank) {
  observer_ = std::move(observer);
  observed_max_rank_ = max_rank;
  cancelled_ = false;
}

template <class T>
void RangeFinder<T>::notify() {
  if (!observer_ || cancelled_) return;
  const double error = ledger_.estimate(rank()).error;
  cancelled_ =
      !observer_({rank(), std::max(observed_max_rank_, rank()), error / a_.magnitude().scale,
                  ledger_.norm() > 0 ? error / ledger_.norm() : 0});
}

template <class T>
Matrix<T> RangeFinder<T>::q(Index rank) {
  if (const auto stored = residual_->basis(rank)) return copy_of(a_.queue(), *stored);
  Matrix<T> formed = a_.queue().matrix(a_.rows(), rank);
  h_.form({0, rank}, formed);
  return formed;
}

template <class T>
Matrix<T> RangeFinder<T>::lift(ConstView<T> x) {
  Queue<T>& queue = a_.queue();
  if (const auto stored = residual_->basis(x.rows())) return product(queue, *stored, x);
  Matrix<T> lifted = queue.matrix(a_.rows(), x.cols());
  a_.row_axis().pad(queue, x, lifted);
  h_.apply({0, x.rows()}, lifted);
  return lifted;
}

template <class T>
std::vector<HistoryEntry> RangeFinder<T>::history(Index rank) const {
  std::vector<HistoryEntry> entries;
  for (Index end = 0; end < rank;) {
    end = std::min(end + plan_.block_size, rank);
    entries.push_back({end, ledger_.estimate(end).error / a_.magnitude().scale});
  }
  return entries;
}

LOWSPAN_INSTANTIATE(RangeFinder);
#define LOWSPAN_LEDGER(T) template ErrorLedger make_ledger(const Source<T>&, Index);
LOWSPAN_FOR_EACH_SCALAR(LOWSPAN_LEDGER)

}  // namespace lowspan::detail
