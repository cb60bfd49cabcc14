#include "range/plan.hpp"

#include <algorithm>
#include <cmath>

#include "backend/host.hpp"
#include "dense/panel_qr.hpp"

namespace lowspan::detail {
namespace {

/// Whether 6n(mr − r²/2) flops in place are fewer than 4mnr + 4r²(m − r/3) untouched.
bool in_place_is_cheaper(double m, double n, double r) {
  return 6 * n * (m - r / 2) < 4 * m * n + 4 * r * (m - r / 3);
}

/// Makes the choices of a plan, each from those before it.
template <class T>
class Planner {
 public:
  Planner(const Source<T>& a, const Options& options, Purpose purpose)
      : a_(a),
        options_(options),
        purpose_(purpose),
        goal_(make_goal(options, a.magnitude(), a.full_rank())),
        longer_(std::max({a.row_axis().size(), a.col_axis().size(), Index{1}})),
        spectral_(options.norm == Norm::spectral),
        fine_(goal_.tolerance && *goal_.tolerance < std::sqrt(eps<T>) * a.magnitude().norm) {}

  Plan plan() {
    plan_.keeps_b = purpose_ != Purpose::basis_only || spectral_ || a_.sharded() ||
                    is_sparse(a_.storage()) || a_.storage() == Storage::callbacks;
    plan_.form = form();
    plan_.directions = directions();
    plan_.power_iters = options_.power_iters;
    plan_.overlapped = overlapped();
    plan_.block_size =
        std::min(options_.block_size.value_or(block_size()), std::max<Index>(a_.full_rank(), 1));
    plan_.presamples = presamples(plan_.block_size);
    plan_.expected_rank = expected_rank();
    plan_.probes_error = purpose_ == Purpose::search && !a_.magnitude().at_least;
    const bool searches = purpose_ == Purpose::search;
    plan_.device_panels =
        options_.device_panels || (searches && device_takes_panels(a_.queue(), a_.row_axis()));
    plan_.starts_panels_early =
        searches && plan_.directions == Directions::krylov && !a_.queue().is_host();
    plan_.seed = options_.seed;
    return plan_;
  }

 private:
  Form form() const {
    // A spectral bound is checked against A, which must last until then.
    const bool possible =
        purpose_ == Purpose::qb && a_.storage() == Storage::dense && !a_.sharded() && !spectral_;
    const bool cheaper = options_.rank && in_place_is_cheaper(static_cast<double>(a_.rows()),
                                                              static_cast<double>(a_.cols()),
                                                              static_cast<double>(goal_.max_rank));
    const bool asked = options_.overwrite && a_.disposable();
    return possible && (fine_ || cheaper || asked) ? Form::in_place : Form::untouched;
  }

  // A Krylov recurrence amplifies rounding errors along A's null space. A search trims what that
  // adds to the basis; otherwise fine tolerances and flat spectra are left to Gaussian blocks.
  Directions directions() const {
    if (options_.sampling == Sampling::krylov) return Directions::krylov;
    if (options_.sampling == Sampling::gaussian || options_.power_iters > 0)
      return Directions::gaussian;
    if (purpose_ == Purpose::search || spectral_) return Directions::krylov;
    return fine_ ? Directions::gaussian : Directions::krylov_while_decaying;
  }

  bool presamples(Index width) const {
    return plan_.directions == Directions::krylov && plan_.form == Form::untouched &&
           !plan_.overlapped && !a_.is_tall() && a_.fuses_power_step(false, width);
  }

  Index block_size() const {
    // Wide blocks save passes over a file, while their panels stay small.
    if (is_streamed(a_.storage())) return 16 * std::clamp<Index>((1 << 20) / longer_, 1, 4);
    // A sparse product is efficient once a row of the panel fills a cache line. Reflections need
    // wider blocks, unless their side is much the shorter.
    if (a_.storage() == Storage::sparse && plan_.directions == Directions::krylov &&
        longer_ >= 4 * a_.full_rank()) {
      return std::max<Index>(64 / Index{sizeof(T)}, 8);
    }
    const Index on_cpu =
        plan_.directions == Directions::gaussian ? gaussian_width() : krylov_width();
    return (a_.queue().is_host() ? on_cpu : std::min<Index>(2 * on_cpu, 128)) / plan_.sequences();
  }

  Index gaussian_width() const {
    if (goal_.min_rank >= 1024) return 128;
    return a_.full_rank() >= 1024 ? 64 : 32;
  }

  /// Krylov blocks converge sooner the narrower they are, until products are bound by memory. A
  /// block that takes one sweep over A is efficient once it fills a register tile.
  Index krylov_width() const {
    const bool few = goal_.min_rank > 0 && goal_.min_rank <= 32;
    const Index widest = a_.full_rank() >= 1024 && !few ? 32 : 16;
    if (!presamples(16)) return widest;
    const Index tile = Host<T>::tile_width();
    return presamples(widest) ? std::clamp<Index>(tile, 16, widest) : 16;
  }

  /// Host memory that is reserved and never touched costs nothing, while growing means a copy.
  Index expected_rank() const {
    const Index b = plan_.block_size;
    const Index spare = ((a_.queue().is_host() ? 128 : 16) << 20) / (longer_ * Index{sizeof(T)});
    if (goal_.tolerance) return std::min(std::max(spare, 4 * b), goal_.max_rank);
    if (purpose_ != Purpose::search) return goal_.max_rank;
    return 2 * goal_.max_rank + std::clamp(spare, 4 * b, 24 * b);
  }

  // A search, and the spectral norm, judge a single Krylov sequence by its newest block.
  bool overlapped() const {
    const bool may_interleave = purpose_ != Purpose::search && !spectral_;
    const bool possible = !a_.sharded() && plan_.power_iters == 0 &&
                          (plan_.directions == Directions::gaussian || may_interleave);
    if (options_.schedule == Schedule::automatic) return possible && !a_.queue().is_host();
    return possible && options_.schedule == Schedule::overlapped;
  }

  const Source<T>& a_;
  const Options& options_;
  Purpose purpose_;
  Goal goal_;
  Index longer_;
  bool spectral_;
  /// Whether the tolerance is below √eps.
  bool fine_;
  Plan plan_;
};

}  // namespace

template <class T>
Plan make_plan(const Source<T>& a, const Options& options, Purpose purpose) {
  return Planner<T>(a, options, purpose).plan();
}

#define LOWSPAN_PLAN(T) template Plan make_plan(const Source<T>&, const Options&, Purpose);
LOWSPAN_FOR_EACH_SCALAR(LOWSPAN_PLAN)

}  // namespace lowspan::detail
