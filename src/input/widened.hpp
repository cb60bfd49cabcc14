#pragma once

// A call in single precision that is repeated in double: its input on the way there, and its
// results on the way back. For an input in double precision both ways change nothing.

#include "input/open.hpp"
#include "lowspan/pca.hpp"

namespace lowspan::detail {

/// An operator in single precision rounds its own products, so it has no wider form.
template <class T>
bool can_widen(const Input<T>& a) {
  return std::is_same_v<T, Wide<T>> || storage_of(a) != Storage::callbacks;
}

/// The same numbers in double precision and on the host, for as long as the entries of `a` live.
/// They are converted as they are read. Only the values of a sparse matrix in memory are copied,
/// and a matrix on a device, in its own precision. Its means are rounded to that precision before
/// they are subtracted, so the error holds for the rounded ones.
template <class T>
Input<Wide<T>> widened(const Input<T>& a);

/// The eps of the type that the caller has given the entries in.
template <class T>
double entry_eps(const Input<T>& a) {
  return parts_of(a).was_single ? eps<float> : eps<T>;
}

/// A result for `widened(a)`, in the precision of `a` and where that lives. The report is kept as
/// it is, although rounding the factors adds about eps·‖A‖ to their error.
template <class T>
Matrix<T> rounded_like(const Input<T>& a, const Matrix<Wide<T>>& factor);
template <class T>
SVD<T> rounded_like(const Input<T>& a, const SVD<Wide<T>>& result);
template <class T>
PCA<T> rounded_like(const Input<T>& a, const PCA<Wide<T>>& result);
template <class T>
Eigh<T> rounded_like(const Input<T>& a, const Eigh<Wide<T>>& result);

}  // namespace lowspan::detail
