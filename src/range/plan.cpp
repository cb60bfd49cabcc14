#include "range/plan.hpp"

#include <algorithm>
#include <cmath>

#include "backend/cpu/dispatch.hpp"
#include "backend/cpu/threads.hpp"
#include "core/message.hpp"

namespace lowspan::detail {
namespace {

template <class Number>
void require_at_least(const char* name, const std::optional<Number>& value, int least) {
  if (!value) return;
  require(*value >= least && std::isfinite(*value), name, " is ", *value,
          ", but must be finite and at least ", least);
}

/// Whether 6n(mr − r²/2) flops in place are fewer than 4mnr + 4r²(m − r/3) untouched.
bool in_place_is_cheaper(double m, double n, double r) {
  return 6 * n * (m - r / 2) < 4 * m * n + 4 * r * (m - r / 3);
}

/// Krylov blocks converge sooner the narrower they are, until products are bound by memory.
Index default_block_size(Directions directions, Index full_rank, Index fixed_rank) {
  if (directions == Directions::gaussian && fixed_rank >= 1024) return 128;
  if (directions == Directions::gaussian) return full_rank >= 1024 ? 64 : 32;
  return full_rank >= 1024 && (fixed_rank == 0 || fixed_rank > 32) ? 32 : 16;
}

/// The same where a block takes one sweep over A, which is efficient once it fills a register tile.
template <class T>
Index fused_block_size(Index unfused) {
  return std::clamp<Index>(kernels_for<Real<T>>(default_kernels()).panel_width / parts<T>, 16,
                           unfused);
}

}  // namespace

void validate(const Options& options) {
  const bool tolerance = options.rtol || options.atol || options.variance;
  require(tolerance || options.rank, "give a tolerance (rtol, atol or variance) or a rank");
  require(!tolerance || !options.rank,
          "rank fixes the rank, and cannot go with rtol, atol or variance; use max_rank to cap it");
  if (options.variance) {
    require(*options.variance > 0 && *options.variance <= 1, "variance is ", *options.variance,
            ", but must be a share above 0 and at most 1");
    require(
        !options.rtol && options.norm == Norm::frobenius,
        "variance sets rtol in the Frobenius norm, and cannot go with rtol or the spectral norm");
  }
  require_at_least("rtol", options.rtol, 0);
  require_at_least("atol", options.atol, 0);
  require_at_least("rank", options.rank, 0);
  require_at_least("max_rank", options.max_rank, 0);
  require_at_least("block_size", options.block_size, 1);
  require_at_least("threads", options.threads, 1);
  require_at_least("power_iters", std::optional(options.power_iters), 0);
  if (options.rank && options.max_rank) {
    require(*options.rank <= *options.max_rank, "rank is ", *options.rank,
            ", but must not exceed max_rank, which is ", *options.max_rank);
  }
}

Goal make_goal(const Options& options, Magnitude magnitude, Index full_rank) {
  if (options.rank) {
    const Index rank = std::min(*options.rank, full_rank);
    return {std::nullopt, rank, rank};
  }
  const double rtol = options.rtol.value_or(std::sqrt(1 - options.variance.value_or(1)));
  return {std::max(options.atol.value_or(0) * magnitude.scale, rtol * magnitude.sure_norm()), 0,
          std::min(options.max_rank.value_or(full_rank), full_rank)};
}

template <class T>
Plan make_plan(const Source<T>& a, const Options& options, Purpose purpose) {
  const Index full_rank = a.full_rank();
  const Index longer = std::max({a.row_axis().size(), a.col_axis().size(), Index{1}});
  const Goal goal = make_goal(options, a.magnitude(), full_rank);
  const bool spectral = options.norm == Norm::spectral;
  const bool fine = goal.tolerance && *goal.tolerance < std::sqrt(eps<T>) * a.magnitude().norm;

  Plan plan{.power_iters = options.power_iters, .seed = options.seed};
  plan.keeps_b = purpose != Purpose::basis_only || spectral || a.sharded() ||
                 a.storage() == Storage::sparse || a.storage() == Storage::callbacks;

  // Trimmed factors and spectral bounds are checked against A, which must last until then.
  const bool needs_a = spectral || (purpose == Purpose::trimming && a.spendable());
  const bool wins = options.rank && in_place_is_cheaper(static_cast<double>(a.rows()),
                                                        static_cast<double>(a.cols()),
                                                        static_cast<double>(goal.max_rank));
  const bool preferred =
      fine || (purpose == Purpose::qb && (wins || (options.overwrite && a.spendable())));
  if (preferred && a.storage() == Storage::dense && !a.sharded() && plan.keeps_b && !needs_a)
    plan.form = Form::in_place;

  // A Krylov recurrence amplifies rounding errors along A's null space. Trimming removes what that
  // adds to the basis; without it, fine tolerances and flat spectra are left to Gaussian blocks.
  if (options.sampling == Sampling::krylov) {
    plan.directions = Directions::krylov;
  } else if (options.sampling == Sampling::automatic && options.power_iters == 0) {
    if (purpose == Purpose::trimming || spectral) {
      plan.directions = Directions::krylov;
    } else if (!fine) {
      plan.directions = Directions::krylov_while_decaying;
    }
  }

  const auto presamples = [&](Index width) {
    return plan.directions == Directions::krylov && plan.form == Form::untouched && !a.is_tall() &&
           a.fuses_power_step(false, width);
  };
  Index on_cpu = default_block_size(plan.directions, full_rank, goal.min_rank);
  if (presamples(16)) on_cpu = presamples(on_cpu) ? fused_block_size<T>(on_cpu) : 16;
  Index usual = a.queue().is_host() ? on_cpu : std::min<Index>(2 * on_cpu, 128);
  // A sparse product is efficient once a row of the panel fills a cache line. Reflections need
  // wider blocks, unless their side is much the shorter.
  if (a.storage() == Storage::sparse && plan.directions == Directions::krylov &&
      longer >= 4 * full_rank) {
    usual = std::max<Index>(64 / Index{sizeof(T)}, 8);
  }
  // Wide blocks save passes over a file, while their panels stay small.
  if (a.storage() == Storage::streamed) usual = 16 * std::clamp<Index>((1 << 20) / longer, 1, 4);
  plan.block_size = std::min(options.block_size.value_or(usual), std::max<Index>(full_rank, 1));
  plan.presamples = presamples(plan.block_size);
  // Host memory that is reserved and never touched costs nothing, while growing means a copy.
  const Index spare = ((a.queue().is_host() ? 128 : 16) << 20) / (longer * Index{sizeof(T)});
  if (goal.tolerance) {
    plan.expected_rank = std::min(std::max(spare, 4 * plan.block_size), goal.max_rank);
  } else if (purpose == Purpose::trimming) {
    plan.expected_rank =
        2 * goal.max_rank + std::clamp(spare, 4 * plan.block_size, 24 * plan.block_size);
  } else {
    plan.expected_rank = goal.max_rank;
  }
  plan.overlapped =
      !a.sharded() && plan.directions == Directions::gaussian && plan.power_iters == 0 &&
      (options.schedule == Schedule::automatic ? !a.queue().is_host()
                                               : options.schedule == Schedule::overlapped);
  plan.device_panels = options.device_panels;
  plan.threads = thread_count(options.threads);
  return plan;
}

#define LOWSPAN_PLAN(T) template Plan make_plan(const Source<T>&, const Options&, Purpose);
LOWSPAN_FOR_EACH_SCALAR(LOWSPAN_PLAN)

}  // namespace lowspan::detail
