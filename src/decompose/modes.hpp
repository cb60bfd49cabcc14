#pragma once

// Modes as combinations of the snapshots, in any inner product. Right singular vectors V give the
// combinations Y = S·V, and Y·Vᴴ is the best approximation of S with those rows in every weighted
// norm. So this step can only lower the error, but for rounding.

#include <functional>

#include "lowspan/options.hpp"
#include "triplets/rayleigh_ritz.hpp"

namespace lowspan::detail {

/// Yᴴ·W·Y on the host, valid on and below the diagonal. A zero on the diagonal ends the columns
/// that can be used.
template <class T>
using WeightedGram = std::function<Matrix<Wide<T>>(ConstView<T> y)>;

/// A basis that is orthonormal in W, of as many leading columns of Y as are independent.
template <class T>
Matrix<T> weighted_basis(Queue<T>& queue, const Matrix<T>& y, const WeightedGram<T>& gram);

/// The singular triplets of Y·Vᴴ for those columns, whose left vectors are orthonormal in W. Each
/// row of them is found from the same row of Y, so it is as accurate whatever its weight. They will
/// be rounded to a precision with this `eps`.
template <class T>
Triplets<T> weighted_triplets(Queue<T>& queue, const Matrix<T>& y, ConstView<T> v,
                              const WeightedGram<T>& gram, double eps);

/// The options for a search that `weighted_triplets` follows. That mixes the vectors of close
/// values and so their residuals, for which this leaves room where rounding allows.
Options with_room_for_mixing(Options options, double eps);

}  // namespace lowspan::detail
