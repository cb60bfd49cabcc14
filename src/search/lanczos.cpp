#include <algorithm>
#include <cmath>

#include "dense/eigenpairs.hpp"
#include "search/krylov.hpp"

namespace lowspan::detail {
namespace {

template <class T>
Plan lanczos_plan(const Source<T>& a, const SearchState& state, Method method) {
  const Problem& problem = state.problem;
  const Index b = block_size_for(method, problem, state.forecast);
  // Bᴴ·Z is cheaper than another pass, unless A is sparse. It has to be in A's own precision,
  // though.
  const bool keeps_b = !method.low_precision && !method.uses_gram() && !problem.request.hermitian &&
                       !is_sparse(problem.storage);
  const Index longest = std::max<Index>(keeps_b ? a.col_axis().size() : a.row_axis().size(), 1);
  const Index spare = tuned::spare_columns(longest * Index{sizeof(T)}, problem.device.has_value());
  const Index limit = basis_limit(state.forecast.rank, b);
  return {
      .form = Form::short_side,
      .directions = Directions::krylov,
      .block_size = b,
      .expected_rank = state.target().tolerance ? std::max(spare, 4 * b)
                                                : std::min(limit, 2 * state.forecast.rank + spare),
      .keeps_b = keeps_b,
      .probes_error = true,
      .given_gram = method.uses_gram(),
      .rounds = method.low_precision && problem.device,
      .device_panels = state.options.device_panels || device_takes_panels(a.queue(), a.row_axis()),
      .starts_panels_early = problem.device.has_value(),
      .seed = state.options.seed};
}

template <class T>
class Lanczos final : public KrylovSearch<T> {
  using W = Wide<T>;

 public:
  Lanczos(Source<T>& a, const SearchState& state, Method method)
      : KrylovSearch<T>(a, lanczos_plan(a, state, method), state, method) {}

 private:
  // A·Aᴴ·Q·z − θ·Q·z = Y·z₂, for the remainder Y and the part z₂ of z in the newest block.
  void find_pairs(RitzPairs& ritz) override {
    const Block newest = this->finder().newest();
    const double total = this->total_squares();
    pairs_ = std::make_unique<Eigenpairs<W>>(this->finder().short_side().projection(),
                                             SmallAlgebra<W>{this->queue()});
    for (const double value : pairs_->values())
      ritz.squares.push_back(std::max(value, 0.0) / total);
    const Index count = residuals_needed(ritz, this->target(), newest.count);
    const Matrix<W> z = pairs_->overlaps(newest_block(), count);
    const Matrix<W> g = this->gram_of_panel(this->finder().short_side().remainder(), 1 / total);
    remainder_gram_ = g;
    const Matrix<W> gz = product(host_queue<W>(), g, z);
    for (Index j = 0; j < count; ++j) {
      W squares = 0;
      for (Index i = 0; i < newest.count; ++i) squares += conj_if(true, z(i, j)) * gz(i, j);
      ritz.residuals.push_back(std::sqrt(std::abs(squares)));
    }
    const auto width = static_cast<double>(newest.count);
    for (Index i = 0; i < newest.count; ++i) {
      ritz.diagonal += this->finder().ledger().rows()[newest.first + i] / total / width;
      ritz.subdiagonal += std::real(g(i, i)) / width;
    }
    ritz.subdiagonal = std::sqrt(ritz.subdiagonal);
    ritz.discarded = discarded_;
    // Each restart rounds the kept vectors anew.
    ritz.error_growth = std::sqrt(1.0 + static_cast<double>(cycles_.size()));
    ritz.solver_eps = eps<double> * ritz.error_growth;
  }

  /// The columns of the identity that belong to the newest block.
  Matrix<W> newest_block() {
    const Block newest = this->finder().newest();
    Matrix<W> columns = host_matrix<W>(newest.end(), newest.count);
    Axis(newest.end()).identity(host_queue<W>(), newest.first, columns);
    return columns;
  }

  /// The sample that this cycle has begun with, in the basis and over ‖A‖².
  Matrix<W> start() {
    const Matrix<W> top = converted<W>(to_host(this->queue(), this->finder().short_side().start()));
    host_queue<W>().copy(top, top, 1 / this->total_squares());
    return placed<W>(top, 0, this->finder().rank());
  }

  Resolvent<W> cycle(ConstView<W> first, ConstView<W> last) {
    return pairs_->resolvent(first, last, this->total_squares());
  }

  Recurrence<W> recurrence(const RitzPairs& ritz) override {
    const Block newest = this->finder().newest();
    const Index count = std::ssize(ritz.residuals);
    const Matrix<W> first = start();
    Recurrence<W> found{.cycles = cycles_};
    found.cycles.push_back(
        cycle(first, placed<W>(root_of<W>(remainder_gram_), newest.first, newest.end())));
    if (cycles_.empty()) {
      found.weights = weights_from<W>(pairs_->overlaps(first, count), ritz, found.power);
      return found;
    }
    const Axis& rows = this->finder().source().row_axis();
    const Matrix<T> omega = this->start_along(rows);
    this->finder().reflectors().apply_adjoint({0, newest.end()}, omega);
    found.weights = pairs_->overlaps(
        converted<W>(to_host(this->queue(), rows.top(this->queue(), omega, newest.end()))), count);
    return found;
  }

  Matrix<W> coordinates(Index count) override { return pairs_->vectors(count); }
  bool has_rows() override { return this->finder().short_side().has_rows(); }

  // The vectors just past the rank are kept too, since they widen the gap that sets the rate.
  Index make_room(const RitzPairs& ritz, Index rank) override {
    const Index b = this->finder().plan().block_size;
    const Index limit = basis_limit(rank, b);
    if (this->finder().rank() < limit) return limit;
    const Index kept = round_up(tuned::kept_per_rank.of(rank) + 2 * b, b);
    cycles_.push_back(cycle(start(), newest_block()));
    this->finder().restart(this->lift(pairs_->vectors(kept)),
                           std::span(pairs_->values()).first(kept));
    discarded_ = std::max(discarded_, ritz.squares[kept]);
    return limit;
  }

  std::unique_ptr<Eigenpairs<W>> pairs_;
  /// Yᴴ·Y / ‖A‖⁴.
  Matrix<W> remainder_gram_;
  /// Those that have ended in a restart.
  std::vector<Resolvent<W>> cycles_;
  double discarded_ = 0;
};

}  // namespace

template <class T>
Attempt<T> search_by_lanczos(Source<T>& a, const SearchState& state, Method method) {
  return Lanczos<T>(a, state, method).run();
}

#define LOWSPAN_LANCZOS(T) \
  template Attempt<T> search_by_lanczos(Source<T>&, const SearchState&, Method);
LOWSPAN_FOR_EACH_SCALAR(LOWSPAN_LANCZOS)

}  // namespace lowspan::detail
