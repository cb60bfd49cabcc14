#include "range/lookahead.hpp"

#include <algorithm>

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
      qr_(*panel_queue_, a.row_axis(), width_, plan.threads, plan.device_panels),
      appended_(a.queue().make_event(false)),
      omega_(a.queue().matrix(a.cols(), width_)),
      samples_{{{a.queue().matrix(a.rows(), width_)}, {a.queue().matrix(a.rows(), width_)}}} {
  panel_queue_->track = Track::panel_queue;
}

template <class T>
std::optional<Block> Lookahead<T>::after(Block block, Index max_rank) const {
  const Block next{block.end(), std::min(width_, a_.full_rank() - block.end())};
  if (next.first >= max_rank || next.first % width_ != 0 || !sampler_.is_independent(next))
    return std::nullopt;
  return next;
}

template <class T>
typename Lookahead<T>::Sample& Lookahead<T>::sample_for(Block block) {
  Sample& sample = samples_[block.first / width_ % 2];
  if (sample.first != block.first) {
    const View<T> omega = omega_.col_range(0, block.count);
    sampler_.draw_for(block, omega);
    sample.reflected = residual_.sample(omega, sample.y.col_range(0, block.count));
    sample.first = block.first;
  }
  return sample;
}

template <class T>
void Lookahead<T>::append(Block block, Block previous, Index max_rank) {
  const Panel<T> panel =
      prepared_ ? prepared_->leading(block.count) : sampler_.next(block, previous);
  prepared_.reset();
  if (const auto next = after(block, max_rank)) sample_for(*next);
  h_.append(panel);
  a_.queue().record(*appended_);
}

template <class T>
void Lookahead<T>::prepare(Block block, Index max_rank) {
  const std::optional<Block> next = after(block, max_rank);
  if (!next) return;
  const Sample& sample = sample_for(*next);
  if (const auto second = after(*next, max_rank)) sample_for(*second);

  const View<T> y = sample.y.col_range(0, next->count);
  panel_queue_->timeline = a_.queue().timeline;
  panel_queue_->wait(*appended_);
  phase(*panel_queue_, "update panel",
        [&] { h_.apply_adjoint({sample.reflected, next->first - sample.reflected}, y, lane_); });
  prepared_ = qr_.factor(y, next->first);
}

LOWSPAN_INSTANTIATE(Lookahead);

}  // namespace lowspan::detail
