#include "range/plan.hpp"

#include <algorithm>
#include <cmath>

#include "backend/host.hpp"
#include "dense/panel_qr.hpp"
#include "range/block_size.hpp"
#include "range/tuning.hpp"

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
        target_(target_of(a, options)),
        longer_(std::max({a.row_axis().size(), a.col_axis().size(), Index{1}})),
        fine_(target_.tolerance.value_or(1) < std::sqrt(eps<T>)) {}

  Plan plan() {
    plan_.keeps_b = purpose_ != Purpose::basis_only || target_.spectral || a_.sharded() ||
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
    const bool possible = purpose_ == Purpose::qb && a_.storage() == Storage::dense &&
                          !a_.sharded() && !target_.spectral;
    const bool cheaper =
        options_.rank &&
        in_place_is_cheaper(static_cast<double>(a_.rows()), static_cast<double>(a_.cols()),
                            static_cast<double>(target_.max_rank));
    const bool asked = options_.overwrite && a_.disposable();
    return possible && (fine_ || cheaper || asked) ? Form::in_place : Form::untouched;
  }

  // A Krylov recurrence amplifies rounding errors along A's null space. A search trims what that
  // adds to the basis; otherwise fine tolerances and flat spectra are left to Gaussian blocks.
  Directions directions() const {
    if (options_.sampling == Sampling::krylov) return Directions::krylov;
    if (options_.sampling == Sampling::gaussian || options_.power_iters > 0)
      return Directions::gaussian;
    if (purpose_ == Purpose::search || target_.spectral) return Directions::krylov;
    return fine_ ? Directions::gaussian : Directions::krylov_while_decaying;
  }

  bool presamples(Index width) const {
    return plan_.directions == Directions::krylov && plan_.form == Form::untouched &&
           !plan_.overlapped && !a_.is_tall() && a_.fuses_power_step(false, width);
  }

  Index block_size() const {
    const BlockUse use{a_.storage(), !a_.queue().is_host(), a_.full_rank(), longer_,
                       target_.min_rank};
    const std::optional<Index> sparse = use.sparse_krylov_width(sizeof(T));
    if (sparse && plan_.directions == Directions::krylov) return *sparse;
    return use.range_width(plan_.directions == Directions::gaussian, plan_.sequences(),
                           Host<T>::tile_width(),
                           [this](Index width) { return presamples(width); });
  }

  Index expected_rank() const {
    const Index b = plan_.block_size;
    const Index spare = tuning::spare_columns(longer_ * Index{sizeof(T)}, !a_.queue().is_host());
    if (target_.tolerance) return std::min(std::max(spare, 4 * b), target_.max_rank);
    if (purpose_ != Purpose::search) return target_.max_rank;
    return 2 * target_.max_rank + std::clamp(spare, 4 * b, 24 * b);
  }

  // A search, and the spectral norm, judge a single Krylov sequence by its newest block.
  bool overlapped() const {
    const bool may_interleave = purpose_ != Purpose::search && !target_.spectral;
    const bool possible = !a_.sharded() && plan_.power_iters == 0 &&
                          (plan_.directions == Directions::gaussian || may_interleave);
    if (options_.schedule == Schedule::automatic) return possible && !a_.queue().is_host();
    return possible && options_.schedule == Schedule::overlapped;
  }

  const Source<T>& a_;
  const Options& options_;
  Purpose purpose_;
  Target target_;
  Index longer_;
  /// Whether a tolerance in the Frobenius norm is below √eps.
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
