// The form that only multiplies A: the residual exists as A and the reflectors.

#include <algorithm>
#include <cmath>

#include "backend/blocking.hpp"
#include "backend/phase.hpp"
#include "passes/sweeps.hpp"
#include "range/probes.hpp"
#include "range/residual.hpp"

namespace lowspan::detail {
namespace {

template <class T>
class Untouched final : public Residual<T> {
 public:
  Untouched(Source<T>& a, Reflectors<T>& h, const Plan& plan)
      : a_(a),
        h_(h),
        keeps_b_(plan.keeps_b),
        probes_error_(plan.probes_error),
        seed_(plan.seed),
        q_(a.queue(), a.rows(), plan.expected_rank, a.full_rank()),
        bh_(a.queue(), a.cols(), keeps_b_ ? plan.expected_rank : plan.block_size, a.full_rank()),
        ahead_(a.queue().matrix(a.rows(), plan.presamples ? plan.block_size : 0)) {}

  Index sample(ConstView<T> omega, View<T> y) override {
    phase(a_.queue(), "sample", [&] { a_.multiply(omega, y); });
    return 0;
  }

  bool presample(View<T> y) override {
    if (!sampled_ahead_) return false;
    a_.queue().copy(ahead_.col_range(0, y.cols()), y, 1);
    h_.apply_adjoint({0, rank_}, y);
    return true;
  }

  void preview(Block block, View<T> y, View<T> omega) override {
    h_.form(block, y);
    a_.multiply_adjoint(y, omega);
  }

  // Bᵢ = Qᵢᴴ·A
  void deflate(Block block, bool last) override {
    const View<T> q = q_.place(block.first, block.count);
    const View<T> bh = bh_.place(keeps_b_ ? block.first : 0, block.count);
    h_.form(block, q);
    // Another pass over a file would cost more than a sample that is wasted.
    sampled_ahead_ = false;
    if (!ahead_.empty() && (!last || is_streamed(a_.storage()))) {
      a_.power_step(false, q, bh, ahead_.col_range(0, block.count));
      sampled_ahead_ = true;
    } else {
      a_.multiply_adjoint(q, bh);
    }
    rank_ = block.end();
  }

  Operand<T> rows(Block block) const override {
    return adjoint(bh_.columns(keeps_b_ ? block.first : 0, block.count));
  }

  std::optional<ConstView<T>> basis(Index rank) const override { return q_.columns(0, rank); }

  Measurement measure(const ErrorLedger& ledger) override {
    const double total = probes_error_ ? probed_squares() : residual_squares(rank_);
    if (!ledger.near_floor(total)) return {total};
    const double rounding = rounding_within(q_.columns(0, rank_));
    return {std::max(0.0, total - square(rounding)), rounding};
  }

  Estimate inspect(Index rank, const ErrorLedger& ledger) override {
    return ledger.estimate_from(residual_squares(rank));
  }

 private:
  double residual_squares(Index rank) {
    const ConstView<T> q = q_.columns(0, rank);
    return keeps_b_ ? Sweeps<T>::residual_squares(a_, q, rows({0, rank}))
                    : Sweeps<T>::projection_squares(a_, q);
  }

  /// (A − Q·B)·G.
  Matrix<T> probed_residual() {
    Queue<T>& queue = a_.queue();
    if (probed_.cols() == 0) {
      probes_ = make_probes(queue, a_.col_axis(), seed_);
      const Matrix<T> probed = queue.matrix(a_.rows(), probes_.cols());
      a_.multiply(probes_, probed);
      probed_ = probed;
    }
    const ConstView<T> q = q_.columns(0, rank_);
    const Matrix<T> coefficients =
        keeps_b_ ? product(queue, rows({0, rank_}), probes_) : product(queue, adjoint(q), probed_);
    a_.col_axis().sum(queue, coefficients);
    Matrix<T> residual = copy_of(queue, probed_);
    queue.multiply(-1, q, coefficients, 1, residual);
    return residual;
  }

  double probed_squares() {
    return a_.row_axis().sum(squares_of(a_.queue(), probed_residual())) / square(probe_gain);
  }

  /// ‖Qᴴ·(A − Q·B)‖: the part of the residual that no further basis vector can reach.
  double rounding_within(ConstView<T> q) {
    Queue<T>& queue = a_.queue();
    const Matrix<T> within = product(queue, adjoint(q), probed_residual());
    a_.row_axis().sum(queue, within);
    return std::sqrt(squares_of(queue, within)) / probe_gain;
  }

  Source<T>& a_;
  Reflectors<T>& h_;
  bool keeps_b_;
  bool probes_error_;
  std::uint64_t seed_;
  ColumnStore<T> q_;
  ColumnStore<T> bh_;
  Matrix<T> ahead_;
  /// The probes G, and A·G, once they are needed.
  Matrix<T> probes_;
  Matrix<T> probed_;
  bool sampled_ahead_ = false;
  Index rank_ = 0;
};

}  // namespace

template <class T>
std::unique_ptr<Residual<T>> make_untouched(Source<T>& a, Reflectors<T>& h, const Plan& plan) {
  return std::make_unique<Untouched<T>>(a, h, plan);
}

#define LOWSPAN_UNTOUCHED(T) \
  template std::unique_ptr<Residual<T>> make_untouched(Source<T>&, Reflectors<T>&, const Plan&);
LOWSPAN_FOR_EACH_SCALAR(LOWSPAN_UNTOUCHED)

}  // namespace lowspan::detail
