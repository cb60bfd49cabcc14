#include "range/lookahead.hpp"

#include <algorithm>
#include <utility>

#include "backend/phase.hpp"

namespace lowspan::detail {

template <class T>
Lookahead<T>::Lookahead(Source<T>& a, Residual<T>& residual, Reflectors<T>& h, Sampler<T>& sampler,
                        const Plan& plan)
    : a_(a),
      residual_(residual),
      h_(h),
      sampler_(sampler),
      width_(plan.block_size),
      panel_queue_(a.queue().sibling()),
      lane_(h.make_lane(*panel_queue_, width_)),
      qr_(*panel_queue_, a.row_axis(), width_, plan.device_panels),
      appended_(a.queue().make_event(false)) {
  for (Sample& sample : samples_)
    sample = {a.queue().matrix(a.cols(), width_), a.queue().matrix(a.rows(), width_)};
  panel_queue_->track = Track::panel_queue;
}

template <class T>
std::optional<Block> Lookahead<T>::after(Block block, Index max_rank) const {
  const Block next{block.end(), std::min(width_, a_.full_rank() - block.end())};
  if (next.first >= max_rank || next.first % width_ != 0 || !sampler_.may_sample_early(next))
    return std::nullopt;
  return next;
}

template <class T>
void Lookahead<T>::take_sample(Block block, Block newest) {
  Sample& sample = slot_of(block);
  if (sample.first == block.first) return;
  const View<T> omega = sample.omega.col_range(0, block.count);
  sample.source = sampler_.draw_early(block, newest, omega);
  sample.reflected = residual_.sample(omega, sample.y.col_range(0, block.count));
  sample.first = block.first;
}

template <class T>
void Lookahead<T>::append(Block block, Block previous, Index max_rank) {
  const std::optional<Panel<T>> prepared = std::exchange(prepared_, std::nullopt);
  const Sample& sample = slot_of(block);
  const Panel<T> panel =
      prepared ? sampler_.without_breakdown(prepared->leading(block.count), block, sample.source,
                                            sample.omega.col_range(0, block.count))
               : sampler_.next(block, previous);
  // A panel that was not prepared has continued `previous` itself, so the next starts afresh.
  if (const auto next = after(block, max_rank)) take_sample(*next, prepared ? previous : Block{});
  h_.append(panel);
  a_.queue().record(*appended_);
}

template <class T>
void Lookahead<T>::prepare(Block block, Index max_rank) {
  const std::optional<Block> next = after(block, max_rank);
  if (!next) return;
  const std::optional<Block> second = after(*next, max_rank);
  if (second && !sampler_.draws_on_host()) take_sample(*second, block);

  const Sample& sample = slot_of(*next);
  const View<T> y = sample.y.col_range(0, next->count);
  panel_queue_->timeline = a_.queue().timeline;
  panel_queue_->wait(*appended_);
  phase(*panel_queue_, "update panel",
        [&] { h_.apply_adjoint({sample.reflected, next->first - sample.reflected}, y, lane_); });
  prepared_ = qr_.factor(y, next->first);
}

LOWSPAN_INSTANTIATE(Lookahead);

}  // namespace lowspan::detail
