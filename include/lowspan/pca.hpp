#pragma once

#include <span>
#include <vector>

#include "lowspan/svd.hpp"

namespace lowspan {

/// (X − mean) / scale ≈ U·diag(s)·Vh, with a sample in each row of X and a component in each row of
/// Vh.
template <Scalar T>
struct PCA : SVD<T> {
  /// s² / (m − 1), and its share of `total_variance`.
  std::vector<Real<T>> explained_variance;
  std::vector<Real<T>> explained_variance_ratio;
  double total_variance = 0;
  /// With `Options::scale`, the standard deviations, and 1 at a constant or dropped feature.
  std::vector<Real<T>> scale{};
};

namespace detail {
template <Scalar T>
LOWSPAN_API PCA<T> pca(const Input<T>& x, const Options& options, bool scores);
template <Scalar T>
LOWSPAN_API SVD<T> pod(const Input<T>& snapshots, const Options& options);
/// U is T, or T in double precision.
template <Scalar T, Scalar U>
LOWSPAN_API SVD<T> pod(const Input<T>& snapshots, const Input<U>& weights, const Options& options);
}  // namespace detail

/// The SVD of X less its column means, which is never formed. Errors are relative to that matrix.
/// Without `scores` it is faster, and U has no columns.
template <class M>
auto pca(M&& x, const Options& options, bool scores = true) {
  return detail::pca(detail::as_input(x), options, scores);
}

/// The proper orthogonal decomposition of a snapshot in each column. U holds the modes, and with
/// `Options::center` the result's `mean` is the mean snapshot, which is subtracted first.
template <class M>
auto pod(M&& snapshots, const Options& options) {
  return detail::pod(detail::as_input(snapshots), options);
}

/// The same with Uᴴ·W·U = I, and errors in the norm √trace(Rᴴ·W·R). `weights` is W's diagonal, as
/// a range of reals or one column, or W itself as any kind of matrix. A matrix may be in double
/// precision where the snapshots are in single.
template <class M, class W>
auto pod(M&& snapshots, W&& weights, const Options& options) {
  const auto input = detail::as_input(snapshots);
  using T = typename decltype(input)::value_type;
  if constexpr (std::is_convertible_v<W, std::span<const Real<T>>>) {
    const std::span<const Real<T>> reals = weights;
    const std::vector<T> column(reals.begin(), reals.end());
    return detail::pod<T, T>(input, MatrixView<const T>(column.data(), std::ssize(column), 1),
                             options);
  } else {
    const auto matrix = detail::as_input(weights);
    using U = typename decltype(matrix)::value_type;
    static_assert(
        sizeof(U) >= sizeof(T) && std::is_same_v<U, Real<U>> == std::is_same_v<T, Real<T>>,
        "the weights must have the snapshots' type, or that type in double precision");
    return detail::pod(input, matrix, options);
  }
}

}  // namespace lowspan
