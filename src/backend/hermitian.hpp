#pragma once

// The two steps from a small Hermitian matrix to its eigenvalues. W is of double precision.

#include <span>
#include <vector>

#include "backend/reflections.hpp"

namespace lowspan::detail {

/// factor·A = H·T·Hᴴ with T tridiagonal, for A given by its lower triangle. H has one reflector
/// fewer than A has rows, and the subdiagonal ends in a zero.
template <class W>
void reduce_to_tridiagonal(ConstView<W> a, double factor, const Reflections<W>& h,
                           std::span<double> diagonal, std::span<W> subdiagonal);

/// The eigenvalues of such a T that is real, in increasing order, each to within a few eps·‖T‖.
std::vector<double> bisected_values(std::span<const double> diagonal,
                                    std::span<const double> subdiagonal);

}  // namespace lowspan::detail
