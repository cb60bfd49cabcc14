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
template <std::floating_point T>
LOWSPAN_API Moments<T> change_basis(MatrixView<const T> overlap, MatrixView<const T> first,
                                    MatrixView<const T> second);

}  // namespace lowspan
