#pragma once

#include <memory>
#include <vector>

#include "range/residual.hpp"

namespace lowspan::detail {

/// Chooses each Ω, samples the residual with it, and factors the sample.
template <class T>
class Sampler {
 public:
  Sampler(Source<T>& a, Residual<T>& residual, Reflectors<T>& h, const ErrorLedger& ledger,
          const Plan& plan);

  /// The factored sample for `block`, which follows `previous`.
  Panel<T> next(Block block, Block previous);

  /// Starts the Krylov panel that follows `previous`. The caller waits for the queue before `next`.
  void start_after(Block previous);

  /// Whether the block can be sampled before the one ahead of it has left the residual.
  bool may_sample_early(Block block) const { return power_steps(block) == 0; }
  /// Whether drawing an Ω makes the host wait for the main queue.
  bool draws_on_host() const { return right_ != nullptr; }
  /// Ω for such a block, from the newest rows of B, `source`. Returns the rows that it has taken.
  Block draw_early(Block block, Block source, View<T> omega);
  /// The panel of a sample by Ω, or another in which Gaussian columns replace those where the
  /// sequence from `source` has broken down. Ω is formed again if it is not given.
  Panel<T> without_breakdown(const Panel<T>& panel, Block block, Block source,
                             std::optional<View<T>> given);

 private:
  /// An orthonormal basis of blocks of Ω.
  struct RightBasis {
    RightBasis(Queue<T>& queue, const Axis& rows, const Plan& plan, Index expected)
        : h(queue, rows, plan.block_size, group_size(plan.block_size, rows.size()), expected,
            rows.size()),
          qr(queue, rows, plan.block_size, plan.device_panels) {}

    /// Makes Ω orthonormal to itself and to the columns before `block`, and puts it there.
    void extend(Block block, View<T> omega);

    Reflectors<T> h;
    PanelQr<T> qr;
  };

  Panel<T> gaussian(Block block);
  Panel<T> krylov(Block block, Block previous);
  void start_krylov(Block block, Block previous);
  /// The rounding error of a sample that continues `previous`, for each unit of its row's length.
  double rounding_per_length(Block previous) const;
  std::vector<Index> broken_columns(const Panel<T>& panel, Block previous) const;
  bool is_almost_square(Block block) const;
  int power_steps(Block block) const;
  bool continues_krylov(Block previous) const;
  void draw(View<T> omega);
  void draw_gaussian(Block block, View<T> omega);
  void inherit(Block block, Block source, View<T> omega);
  void orthonormalise(Block block, View<T> omega);
  View<T> reflected_sample(Block block, ConstView<T> omega);

  const Source<T>& a_;
  Queue<T>& queue_;
  Residual<T>& residual_;
  Reflectors<T>& h_;
  const ErrorLedger& ledger_;
  Plan plan_;
  /// The axis along which Ω lies.
  const Axis& omega_rows_;
  Draw draw_;
  Matrix<T> omega_;
  Matrix<T> y_;
  PanelQr<T> qr_;
  std::unique_ptr<RightBasis> right_;
  /// The block whose panel `start_after` has started.
  Block started_;
};

}  // namespace lowspan::detail
