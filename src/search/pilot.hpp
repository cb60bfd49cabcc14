#pragma once

#include "search/state.hpp"

namespace lowspan::detail {

/// Forecasts the rank that a tolerance needs from a thousand of a very wide matrix's columns. There
/// a Gram matrix costs only a few blocks, which a search that gives way would have wasted.
template <class T>
void forecast_from_sample(Source<T>& a, SearchState& state);

}  // namespace lowspan::detail
