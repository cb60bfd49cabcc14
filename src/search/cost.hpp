#pragma once

// The model of time behind the choice of method, in flops of a large single-precision product.

#include "search/method.hpp"

namespace lowspan::detail {

/// What is left of a method's search, and the exact step after it.
double cost_of(Method method, const Problem& problem, const Forecast& forecast);

/// How many more Krylov vectors cost as much as finding the Ritz pairs of a basis of this size.
double vectors_per_check(Method method, const Problem& problem, Index size, Index block_size);

}  // namespace lowspan::detail
