#pragma once

// The exact step: the best factors in a subspace, from a product with A in its own precision. They
// owe nothing to the search but the subspace.

#include <vector>

#include "search/state.hpp"

namespace lowspan::detail {

/// A ≈ U·diag(values)·Vᴴ with orthonormal U and V, values of decreasing magnitude, and uᴴ·A·v equal
/// to each value. So each triplet lowers the squared error by its square. For eigenpairs V is U.
template <class T>
struct Triplets {
  Matrix<T> u;
  std::vector<double> values;
  /// Without rows if it was not wanted, and the error is sure to be found without it.
  Matrix<T> v;
};

template <class T>
Triplets<T> singular_triplets(Source<T>& a, Subspace<T>& found, const SearchState& state);

template <class T>
Triplets<T> eigenpairs(Source<T>& a, Subspace<T>& found, const SearchState& state);

/// max(‖A·v − σ·u‖, ‖Aᴴ·u − σ·v‖) / |σ₁| for the leading triplets; only the first for eigenpairs.
template <class T>
std::vector<double> residuals_of(Source<T>& a, const Triplets<T>& triplets, Index count,
                                 bool hermitian);

}  // namespace lowspan::detail
