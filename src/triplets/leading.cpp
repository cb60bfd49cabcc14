#include "triplets/leading.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "backend/blocking.hpp"
#include "passes/gram.hpp"
#include "range/margins.hpp"
#include "search/convergence.hpp"
#include "search/search.hpp"
#include "triplets/resolution.hpp"
#include "triplets/truncation.hpp"

namespace lowspan::detail {
namespace {

/// The mean over the processes' devices, so that all make the same choices.
template <class T>
std::optional<DeviceTraits> shared_traits(const Source<T>& a) {
  std::optional<DeviceTraits> traits = a.queue().device();
  if (!traits) return traits;
  const double processes = a.sum_over_processes(1);
  for (double* rate :
       {&traits->single_flops, &traits->double_flops, &traits->rounded_flops, &traits->bandwidth})
    *rate = a.sum_over_processes(*rate) / processes;
  return traits;
}

template <class T>
Problem problem_of(const Source<T>& a, const Options& options, Request request) {
  const Magnitude magnitude = a.magnitude();
  // Values near the subnormal range could not be rounded from double precision without loss.
  if (request.max_basis ||
      magnitude.norm / magnitude.scale * eps<T> < std::numeric_limits<Real<T>>::min())
    request.unresolved = nullptr;
  const bool has_power_steps = options.sampling == Sampling::automatic && options.power_iters > 0;
  const std::optional<DeviceTraits> device = shared_traits(a);
  Target target = target_of(a, options);
  target.wants_variances = request.wants_variances;
  if (!target.residual_tol) target.residual_tol = request.default_residual_tol;
  if (target.tolerance && !target.spectral && !target.residual_tol && !target.wants_variances)
    target.values_wanted = tuned::values_under_tolerance;
  if (!request.wants_values || request.max_basis) target.values_wanted = 0;
  return {.m = static_cast<double>(a.full_rank()),
          .n = static_cast<double>(a.col_axis().size()),
          .entries = a.entries(),
          .storage = a.storage(),
          .is_double = sizeof(Real<T>) == 8,
          .is_complex = is_complex<T>,
          .device = device,
          .has_solver = device && a.sum_over_processes(a.queue().solver() == nullptr ? 1 : 0) == 0,
          // The scale and a further factor have to be one finite number.
          .has_low_precision =
              device ? device->rounded_flops > 0 : a.has_single() && magnitude.scale < 0x1p900,
          .has_bytes = a.sum_over_processes(has_bytes(a) ? 0 : 1) == 0,
          .sampling = has_power_steps ? Sampling::gaussian : options.sampling,
          .block_size = options.block_size,
          .target = target,
          .request = request};
}

/// Takes in what a Krylov search has found, so that a better choice follows if it has failed.
void learn(SearchState& state, Method method, const Findings& findings) {
  Forecast& forecast = state.forecast;
  static_cast<Outlook&>(forecast) = findings.outlook;
  if (findings.reason == Reason::hidden_copies) {
    forecast.least_block = findings.block_size;
    forecast.vectors = std::max(2 * forecast.vectors, tuned::least_blocks * findings.block_size);
  } else if (findings.reason == Reason::unproven) {
    state.problem.sampling = Sampling::automatic;
  } else if (findings.reason != Reason::finished) {
    forecast.rule_out(method);
  } else if (method.is_last_resort()) {
    forecast.least_basis = tuned::growth_after_miss.of(findings.basis_size) + 1;
  }
}

/// Whether the search saw the values that the exact step has found. If not, rounding has misled it.
template <class T>
bool agree(const Subspace<T>& found, std::span<const double> squares, const SearchState& state) {
  for (std::size_t j = 0; j < squares.size(); ++j) {
    const double allowed = tuned::square_accuracy / 2 * squares[j] +
                           square(tuned::exact_noise * state.target().eps * found.error_growth);
    // Eigenpairs come from a larger space, so they may be better.
    const double gain = squares[j] - found.squares[j];
    if (gain < -allowed || (gain > allowed && !state.problem.request.hermitian)) return false;
  }
  return true;
}

/// Whether a finer method would give the same result. If not, the forecast learns the true scales.
template <class T>
bool is_good_enough(const Leading<T>& result, const Subspace<T>& found, double norm,
                    SearchState& state) {
  const Index rank = result.report.rank;
  if (found.is_final || found.is_blurred || rank == 0) return true;
  std::vector<double> squares(rank);
  for (Index j = 0; j < rank; ++j) squares[j] = square(result.triplets.values[j] / norm);
  Problem without_residuals = state.problem;
  without_residuals.target.residual_tol.reset();
  const Scales scales = scales_of(squares, rank, result.report.rel_error);
  const bool is_last = result.method.is_last_resort();
  const bool resolved =
      is_last ||
      (agree(found, squares, state) &&
       (state.target().tolerance || resolves_error(result.method, without_residuals, scales)));
  state.forecast.scales = scales;
  if (!resolved || !result.residuals) return resolved;
  const double floor = tuned::residual_floor * state.target().eps * found.error_growth +
                       2 * state.problem.request.skew / std::abs(result.triplets.values[0]);
  const double allowed =
      state.target().residual_tol.value_or(0) - margin::residual_rounding * eps<T>;
  return std::ranges::max(*result.residuals) <= std::max(allowed, floor);
}

/// The leading columns, which keep no much larger matrix alive.
template <class T>
Matrix<T> leading_columns(Queue<T>& queue, const Matrix<T>& x, Index count) {
  if (8 * count < 7 * x.cols()) return copy_of(queue, x.col_range(0, count));
  return {x.col_range(0, count), x.owner()};
}

template <class T>
Leading<T> finished(Source<T>& a, Leading<T> result, bool is_blurred, const SearchState& state) {
  Queue<T>& queue = a.queue();
  Report& report = result.report;
  Triplets<T>& triplets = result.triplets;
  triplets.values.resize(report.rank);
  triplets.u = leading_columns(queue, triplets.u, report.rank);
  triplets.v = state.problem.request.hermitian ? triplets.u
                                               : leading_columns(queue, triplets.v, report.rank);
  add_underflow<T>(report, state.target(), a.magnitude(), triplets.values, result.residuals);
  if (state.options.residual_tol && result.residuals)
    require_residuals(report, *result.residuals, *state.options.residual_tol, eps<T>);
  // Vectors that have not converged are no finished result, even if there are enough of them.
  if (state.monitor.cancelled() && (!state.target().tolerance || !report.converged)) {
    report.converged = false;
    report.status = Status::cancelled;
  }
  if (state.problem.request.unresolved != nullptr && !state.monitor.cancelled())
    *state.problem.request.unresolved = noise_under_unresolved(a, triplets, is_blurred);
  return result;
}

}  // namespace

template <class T>
Leading<T> leading_triplets(Source<T>& a, const Options& options, const Request& request) {
  const Problem problem = problem_of(a, options, request);
  const double norm = a.magnitude().norm;
  Monitor monitor(options.progress, {0, problem.target.max_rank, norm / a.magnitude().scale, 1});
  SearchState state{options, problem, first_forecast(problem), monitor};
  static_cast<Outlook&>(state.forecast) = outlook_from_sample(a, state);
  Search<T> search(a, state);
  Truncation<T> truncation(a, state);
  while (true) {
    const Method method = choose_method(state.problem, state.forecast);
    if (method.uses_gram()) state.forecast.has_gram[method.low_precision ? 1 : 0] = true;
    auto [found, findings] = search.run(method);  // may be cheap and inexact
    if (findings) learn(state, method, *findings);
    if (!found) continue;
    const Triplets<T> exact =  // the promise rests on this step alone
        request.hermitian ? eigenpairs(a, *found, state) : singular_triplets(a, *found, state);
    if (const std::optional<Report> report = truncation.of(exact, found->is_final)) {
      Leading<T> result{*report, exact, std::nullopt, method};
      result.report.history = found->history;
      if (state.target().residual_tol)
        result.residuals = residuals_of(a, exact, report->rank, request.hermitian);
      if (is_good_enough(result, *found, norm, state))
        return finished(a, std::move(result), found->is_blurred, state);
    }
    state.forecast.rule_out(method);
  }
}

void require_residuals(Report& report, std::span<const double> residuals, double tolerance,
                       double eps) {
  const auto misses = [&](double residual) {
    return !(residual + margin::residual_rounding * eps <= tolerance);
  };
  if (!report.converged || std::ranges::none_of(residuals, misses)) return;
  report.converged = false;
  report.status = Status::rounding_floor;
}

#define LOWSPAN_LEADING(T) \
  template Leading<T> leading_triplets(Source<T>&, const Options&, const Request&);
LOWSPAN_FOR_EACH_SCALAR(LOWSPAN_LEADING)

}  // namespace lowspan::detail
