// The paper's form: B is built in the rows of A, and the rows below it are the residual.

#include <algorithm>
#include <array>
#include <cmath>

#include "backend/blocking.hpp"
#include "backend/interrupts.hpp"
#include "backend/phase.hpp"
#include "passes/sweeps.hpp"
#include "range/probes.hpp"
#include "range/residual.hpp"

namespace lowspan::detail {
namespace {

template <class T>
class InPlace final : public Residual<T> {
 public:
  InPlace(Source<T>& a, Reflectors<T>& h, const Plan& plan)
      : a_(a),
        queue_(a.queue()),
        h_(h),
        seed_(plan.seed),
        work_(a.take()),
        probes_(make_probes(queue_, a.cols(), plan.seed)),
        probed_(product(queue_, work_, probes_)),
        inner_(queue_.matrix(plan.block_size, a.cols())),
        w_(queue_.matrix(plan.block_size, a.cols(), a.order())),
        squares_(queue_.template staging<double>(2, 1)) {}

  Index sample(ConstView<T> omega, View<T> y) override {
    if (pending_) {
      finish_update(omega, y.rows_from(rank_));
    } else {
      phase(queue_, "sample",
            [&] { queue_.multiply(1, work_.rows_from(rank_), omega, 0, y.rows_from(rank_)); });
    }
    return rank_;
  }

  void preview(Block block, View<T> y, View<T> omega) override {
    h_.form(block, y, block.first);
    queue_.multiply(1, adjoint(work_.rows_from(rank_)), y.rows_from(rank_), 0, omega);
  }

  // B₂ ← (I − V·Tᴴ·Vᴴ)·B₂. The rows below the block wait for the next sample's sweep.
  void deflate(Block block, bool /*last*/) override {
    if (pending_) finish_update({}, {});
    const View<T> inner = inner_.row_range(0, block.count);
    const View<T> w = w_.row_range(0, block.count);
    queue_.multiply(1, adjoint(h_.v(block)), work_.rows_from(block.first), 0, inner);
    queue_.multiply(1, adjoint(h_.t(block)), inner, 0, w);
    const Indivisible overwriting;
    queue_.multiply(-1, h_.v(block).row_range(0, block.count), w, 1,
                    work_.row_range(block.first, block.count));
    pending_ = block;
    rank_ = block.end();
  }

  Operand<T> rows(Block block) const override { return work_.row_range(block.first, block.count); }

  Measurement measure(const ErrorLedger& ledger) override {
    if (pending_) finish_update({}, {});
    queue_.synchronize();
    Measurement measurement{squares_(updates_ % 2, 0)};
    // A − H·[B; B₂] is all rounding.
    if (ledger.near_floor(measurement.squares)) measurement.rounding = probed_rounding();
    return measurement;
  }

  Estimate inspect(Index rank, const ErrorLedger& ledger) override {
    // Q is formed, because reflectors that are applied round in another way.
    const Matrix<T> q = queue_.matrix(work_.rows(), rank);
    h_.form({0, rank}, q);
    const Estimate probed = ledger.estimate_from(probed_squares(q));
    // A pass over A is worth its cost where the probes could be off by more than the promise
    // allows.
    const bool is_small = probed.error <= 2 * usual_row_error * ledger.unit();
    if (is_small || a_.disposable() || a_.has_changed())
      return {probed.error, probed.error + probed.bound};
    return ledger.estimate_from(Sweeps<T>::residual_squares(a_, q, work_.row_range(0, rank)));
  }

  void report_to(ErrorLedger& ledger) override {
    // A later update may be in flight, and writes to the other slot.
    const Index slot = measured_ranks_[0] == ledger.rank() ? 0 : 1;
    if (measured_ranks_[slot] == ledger.rank())
      ledger.add_measurement(ledger.rank(), {squares_(slot, 0)});
  }

 private:
  /// Estimates ‖A − H·[B; B₂]‖. A may be gone, but not A times the probes.
  double probed_rounding() {
    const Matrix<T> rebuilt = product(queue_, work_, probes_);
    h_.apply({0, rank_}, rebuilt);
    add(queue_, -1, probed_, rebuilt);
    // Long sums of like entries leave a large error of low rank, along the first rows of B.
    return std::sqrt(deflated_squares<T>(queue_, rebuilt, probes_, work_));
  }

  /// Estimates ‖A − Q·B‖² in two parts, each of which may have a low rank. The rows of the part
  /// within Q lie along B's first rows, and those of the rest along the stored rows below B.
  double probed_squares(ConstView<T> q) {
    const ConstView<T> b = work_.row_range(0, q.cols());
    const ConstView<T> below = work_.rows_from(q.cols());
    const Matrix<T> outside = copy_of(queue_, probed_);
    queue_.multiply(-1, q, product(queue_, b, probes_), 1, outside);
    const Matrix<T> within = product(queue_, adjoint(q), outside);
    const double squares = deflated_squares<T>(queue_, within, probes_, b);
    if (below.empty()) return squares;
    queue_.multiply(-1, q, within, 1, outside);
    return squares + deflated_squares<T>(queue_, outside, probes_, leading_rows(below));
  }

  /// Combinations of the rows that span about the largest part of them, whatever the probes are.
  Matrix<T> leading_rows(ConstView<T> rows) {
    const Matrix<T> sample = product(queue_, rows, make_probes(queue_, rows.cols(), ~seed_));
    const Index width = std::min(sample.rows(), sample.cols());
    return product(queue_, adjoint(orthonormal_basis<T>(queue_, sample.col_range(0, width))), rows);
  }

  void finish_update(ConstView<T> omega, View<T> y) {
    const Indivisible overwriting;
    const Block block = pending_.value_or(Block{});
    const Index slot = ++updates_ % 2;
    phase(queue_, y.empty() ? "update B" : "update B, sample", [&] {
      queue_.update({work_.rows_from(rank_), h_.v(block).rows_from(block.count),
                     w_.row_range(0, block.count), &squares_(slot, 0), omega, y});
    });
    pending_.reset();
    measured_ranks_[slot] = rank_;
  }

  Source<T>& a_;
  Queue<T>& queue_;
  Reflectors<T>& h_;
  std::uint64_t seed_;
  Matrix<T> work_;
  Matrix<T> probes_;
  Matrix<T> probed_;
  Matrix<T> inner_;
  Matrix<T> w_;
  Matrix<double> squares_;
  Index rank_ = 0;
  std::optional<Block> pending_;
  Index updates_ = 0;
  std::array<Index, 2> measured_ranks_{-1, -1};
};

}  // namespace

template <class T>
std::unique_ptr<Residual<T>> make_in_place(Source<T>& a, Reflectors<T>& h, const Plan& plan) {
  return std::make_unique<InPlace<T>>(a, h, plan);
}

#define LOWSPAN_IN_PLACE(T) \
  template std::unique_ptr<Residual<T>> make_in_place(Source<T>&, Reflectors<T>&, const Plan&);
LOWSPAN_FOR_EACH_SCALAR(LOWSPAN_IN_PLACE)

}  // namespace lowspan::detail
