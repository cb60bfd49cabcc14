#pragma once

#include "comm/axis.hpp"

namespace lowspan::detail {

/// Turns each column of X, a panel along `rows`, so that its entry of largest magnitude is real and
/// positive, and the same column of Y the other way, so that X·Yᵀ stays. Both are column-major, and
/// Y may have no columns. Of entries that tie within rounding, the first is made the largest. That
/// changes it by a few eps, so ties are narrower where the relative `tolerance` leaves less room.
template <class T>
void fix_signs(Queue<T>& queue, const Axis& rows, View<T> x, View<T> y, double tolerance);

}  // namespace lowspan::detail
