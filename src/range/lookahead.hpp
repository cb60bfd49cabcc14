#pragma once

#include <array>
#include <optional>

#include "range/sampler.hpp"

namespace lowspan::detail {

/// The paper's overlapped schedule.
///
/// A panel is sampled one block early, before the update that it should follow. A second queue
/// applies that update to the panel alone, so that the host can factor it while the main queue
/// updates B. With Gaussian blocks the mathematics is that of the sequential schedule, and so is
/// every Ω. A Krylov block continues the block before the last, so two sequences take turns, and
/// span what one sequence of twice the width would.
template <class T>
class Lookahead {
 public:
  Lookahead(Source<T>& a, Residual<T>& residual, Reflectors<T>& h, Sampler<T>& sampler,
            const Plan& plan);

  /// Appends the reflectors of `block`, from the panel that `prepare` left if there is one.
  void append(Block block, Block previous, Index max_rank);
  /// Factors the panel after `block`, whose deflation the main queue has been given. If the run
  /// ends here the panel just waits, and nothing else has changed.
  void prepare(Block block, Index max_rank);

 private:
  struct Sample {
    Matrix<T> omega;
    Matrix<T> y;
    Index first = -1;
    /// The number of reflectors that it has been through.
    Index reflected = 0;
    /// The rows of B that Ω continues.
    Block source{};
  };

  /// The block after this one, if it can be sampled early.
  std::optional<Block> after(Block block, Index max_rank) const;
  Sample& slot_of(Block block) { return samples_[block.first / width_ % 2]; }
  /// Samples the block unless that has been done. `newest` are the newest rows of B.
  void take_sample(Block block, Block newest);

  Source<T>& a_;
  Residual<T>& residual_;
  Reflectors<T>& h_;
  Sampler<T>& sampler_;
  Index width_;
  std::unique_ptr<Queue<T>> panel_queue_;
  typename Reflectors<T>::Lane lane_;
  PanelQr<T> qr_;
  /// Follows the newest reflectors, and the sample that is to go through them.
  std::unique_ptr<Event> appended_;
  std::array<Sample, 2> samples_;
  std::optional<Panel<T>> prepared_;
};

}  // namespace lowspan::detail
