#pragma once

// Finishes a call in double precision where single precision cannot resolve its values.

#include <algorithm>
#include <cmath>
#include <optional>

#include "input/widened.hpp"
#include "range/margins.hpp"
#include "triplets/leading.hpp"

namespace lowspan::detail {

template <class T>
const std::vector<Real<T>>& values_of(const SVD<T>& result) {
  return result.s;
}

template <class T>
const std::vector<Real<T>>& values_of(const Eigh<T>& result) {
  return result.w;
}

/// The options for the CPU, with a tolerance that leaves room for an error of `slack`. There are
/// none if that would take over half of it.
inline std::optional<Options> with_room_for(double slack, double norm, Options options) {
  options.device = "cpu";
  options.device_panels = false;
  options.timeline = nullptr;
  if (options.rank) return options;
  const double rtol = options.rtol.value_or(std::sqrt(1 - options.variance.value_or(1)));
  const double limit = std::max(options.atol.value_or(0), rtol * norm);
  if (limit < 2 * slack) return std::nullopt;
  options.variance.reset();
  options.rtol = rtol * (1 - slack / limit);
  if (options.atol) *options.atol *= 1 - slack / limit;
  return options;
}

/// Returns `factor(a, options, request)`, which has to run the driver with that request. If that
/// finds values that it cannot resolve, it is called again in double precision, and rounded.
template <class T, class Factor>
auto in_enough_precision(const Input<T>& a, const Options& options, Request request,
                         const Factor& factor) {
  if constexpr (std::is_same_v<T, Wide<T>>) {
    return factor(a, options, request);
  } else {
    std::optional<double> noise;
    if (can_widen(a)) request.unresolved = &noise;
    auto result = factor(a, options, request);
    if (!noise || (result.status == Status::rounding_floor && !options.rank)) return result;

    double kept = 0;
    for (const double value : values_of<T>(result)) kept = std::hypot(kept, value);
    const double slack = margin::factor_rounding * eps<T> * kept;
    const double norm = options.norm == Norm::spectral ? std::abs(values_of<T>(result)[0])
                                                       : std::hypot(kept, result.error);
    std::optional<Options> wide = with_room_for(slack, norm, options);
    if (!wide) return result;
    // Residuals are relative to the largest value, and would say nothing of these small ones.
    if (const std::optional<double> asked = options.residual_tol) {
      const double smallest = std::abs(values_of<T>(result).back()) / kept;
      wide->residual_tol =
          std::min(*asked, std::max({*asked * smallest, *noise, tuned::finest_residual}));
    }
    request.unresolved = nullptr;
    request.data_noise = tuned::noise_room * *noise;
    result = {};
    result = rounded_like(a, factor(widened(a), *wide, request));
    if (result.error_is_bound) {
      result.error += slack;
      result.rel_error += slack / norm;
    }
    if (options.residual_tol && result.residuals)
      require_residuals(result, *result.residuals, *options.residual_tol, eps<T>);
    return result;
  }
}

}  // namespace lowspan::detail
