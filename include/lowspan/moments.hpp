#pragma once

#include <concepts>

#include "lowspan/export.h"
#include "lowspan/matrix.hpp"

namespace lowspan {

/// Adam's bias-corrected moments of Qᵀ·G, one row for each basis vector.
template <std::floating_point T>
struct Moments {
  Matrix<T> first;
  Matrix<T> second;
};

/// Carries moments to a new basis, given `overlap` = Q_newᵀ·Q_old. All matrices are on the host.
///
/// `prior` has the shape of the result. It is the second moment to assume for the share of each new
/// vector that lies outside the old basis. Flips and permutations move the moments exactly, and no
/// change of basis takes |first| / √second above 1 or its largest old value, whichever is greater.
template <std::floating_point T>
LOWSPAN_API Moments<T> change_basis(MatrixView<const T> overlap, MatrixView<const T> first,
                                    MatrixView<const T> second, MatrixView<const T> prior);

}  // namespace lowspan
