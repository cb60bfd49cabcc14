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

  /// Whether the block's Ω depends on nothing that the run has found, and that Ω.
  bool is_independent(Block block) const;
  void draw_for(Block block, View<T> omega);

 private:
  /// An orthonormal basis of all Ω so far.
  struct RightBasis {
    RightBasis(Queue<T>& queue, const Axis& rows, const Plan& plan)
        : h(queue, rows, plan.block_size, group_size(plan.block_size, rows.size()),
            plan.expected_rank, rows.size()),
          qr(queue, rows, plan.block_size, plan.threads, plan.device_panels) {}

    Reflectors<T> h;
    PanelQr<T> qr;
  };

  Panel<T> gaussian(Block block);
  Panel<T> krylov(Block block, Block previous);
  Panel<T> lanczos(Block block, Block previous);
  std::vector<Index> broken_columns(const Panel<T>& panel, Block previous) const;
  int power_steps(Block block) const;
  bool continues_krylov(Block previous) const;
  void draw(View<T> omega);
  void orthonormalise(Block block, View<T> omega);
  Panel<T> factored_sample(Block block, ConstView<T> omega);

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
};

}  // namespace lowspan::detail
