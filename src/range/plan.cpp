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

template <class T>
Form form_of(const Source<T>& a, const Options& options, const Target& target, bool fine) {
  // A spectral bound is checked against A, which must last until then.
  const bool possible = a.storage() == Storage::dense && !a.sharded() && !target.spectral;
  const bool cheaper = options.rank && in_place_is_cheaper(static_cast<double>(a.rows()),
                                                           static_cast<double>(a.cols()),
                                                           static_cast<double>(target.max_rank));
  const bool asked = options.overwrite && a.disposable();
  return possible && (fine || cheaper || asked) ? Form::in_place : Form::untouched;
}

// A Krylov recurrence amplifies rounding errors along A's null space. A search trims what that
// adds to the basis; otherwise fine tolerances and flat spectra are left to Gaussian blocks.
Directions directions_of(const Options& options, bool trims, bool fine) {
  if (options.sampling == Sampling::krylov) return Directions::krylov;
  if (options.sampling == Sampling::gaussian || options.power_iters > 0)
    return Directions::gaussian;
  if (trims) return Directions::krylov;
  return fine ? Directions::gaussian : Directions::krylov_while_decaying;
}

/// Room for a few blocks under a tolerance, and for a search twice its rank and some more.
Index expected_rank(const Target& target, bool searches, Index b, Index spare) {
  if (target.tolerance) return std::min(std::max(spare, 4 * b), target.max_rank);
  return searches ? 2 * target.max_rank + std::clamp(spare, 4 * b, 24 * b) : target.max_rank;
}

}  // namespace

// Each choice follows from those before it.
template <class T>
Plan make_plan(const Source<T>& a, const Options& options, Purpose purpose) {
  const Target target = target_of(a, options);
  const bool fine = target.tolerance.value_or(1) < std::sqrt(eps<T>);
  const bool searches = purpose == Purpose::search;
  const bool on_device = !a.queue().is_host();
  // A search, and the spectral norm, judge a single Krylov sequence by its newest block.
  const bool one_sequence = searches || target.spectral;
  Plan plan{.form = purpose == Purpose::qb ? form_of(a, options, target, fine) : Form::untouched,
            .directions = directions_of(options, one_sequence, fine),
            .power_iters = options.power_iters,
            .keeps_b = purpose != Purpose::basis_only || target.spectral || a.sharded() ||
                       is_sparse(a.storage()) || a.storage() == Storage::callbacks,
            .probes_error = searches && !a.magnitude().at_least,
            .device_panels =
                options.device_panels || (searches && device_takes_panels(a.queue(), a.row_axis())),
            .seed = options.seed};
  const bool krylov = plan.directions == Directions::krylov;
  const bool gaussian = plan.directions == Directions::gaussian;
  plan.starts_panels_early = searches && krylov && on_device;
  plan.overlapped =
      !a.sharded() && options.power_iters == 0 && (gaussian || !one_sequence) &&
      (options.schedule == Schedule::automatic ? on_device
                                               : options.schedule == Schedule::overlapped);

  const auto presamples = [&](Index width) {
    return krylov && plan.form == Form::untouched && !plan.overlapped && !a.is_tall() &&
           a.fuses_power_step(false, width);
  };
  const Index longer = std::max({a.row_axis().size(), a.col_axis().size(), Index{1}});
  const BlockUse use{a.storage(), on_device, a.full_rank(), longer, target.min_rank};
  const std::optional<Index> sparse = krylov ? use.sparse_krylov_width(sizeof(T)) : std::nullopt;
  const Index width = sparse.value_or(
      use.range_width(gaussian, plan.sequences(), Host<T>::tile_width(), presamples));
  plan.block_size = std::min(options.block_size.value_or(width), std::max<Index>(a.full_rank(), 1));
  plan.presamples = presamples(plan.block_size);
  const Index spare = tuned::spare_columns(longer * Index{sizeof(T)}, on_device);
  plan.expected_rank = expected_rank(target, searches, plan.block_size, spare);
  return plan;
}

#define LOWSPAN_PLAN(T) template Plan make_plan(const Source<T>&, const Options&, Purpose);
LOWSPAN_FOR_EACH_SCALAR(LOWSPAN_PLAN)

}  // namespace lowspan::detail
