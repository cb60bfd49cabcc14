#pragma once

#include <optional>
#include <vector>

#include "lowspan/export.h"
#include "lowspan/input.hpp"
#include "lowspan/matrix.hpp"
#include "lowspan/options.hpp"
#include "lowspan/report.hpp"

namespace lowspan {

/// A ≈ U·diag(s)·Vh, with s decreasing.
template <Scalar T>
struct SVD : Report {
  Matrix<T> U;
  std::vector<Real<T>> s;
  Matrix<T> Vh;
  /// max(‖A·v − σ·u‖, ‖Aᴴ·u − σ·v‖) / σ₁ for each triplet, if `residual_tol` was given.
  std::optional<std::vector<double>> residuals{};
  /// The mean of each feature if that was subtracted, as in `pca`, and NaN at a dropped one.
  std::vector<T> mean{};
};

/// A ≈ V·diag(w)·Vᴴ, with |w| decreasing.
template <Scalar T>
struct Eigh : Report {
  std::vector<Real<T>> w;
  Matrix<T> V;
  /// ‖A·v − λ·v‖ / |λ₁| for each pair, if `residual_tol` or `rank` was given.
  std::optional<std::vector<double>> residuals{};
};

namespace detail {
template <Scalar T>
LOWSPAN_API SVD<T> svd(const Input<T>& a, const Options& options);
template <Scalar T>
LOWSPAN_API Eigh<T> eigh(const Input<T>& a, const Options& options);
}  // namespace detail

/// The truncated SVD of the smallest rank found to meet the tolerance. With `rank`, it iterates
/// until that many singular values are estimated to be within 0.1%.
template <class M>
auto svd(M&& a, const Options& options) {
  return detail::svd(detail::as_input(a), options);
}

/// The same for the eigenpairs of largest magnitude of a Hermitian matrix, given in full. With
/// `rank`, `residual_tol` defaults to 1e-7, or 2e-6 in single precision, as far as rounding allows.
template <class M>
auto eigh(M&& a, const Options& options) {
  return detail::eigh(detail::as_input(a), options);
}

}  // namespace lowspan
