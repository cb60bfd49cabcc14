#pragma once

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
};

/// A ≈ V·diag(w)·Vᴴ, with |w| decreasing.
template <Scalar T>
struct Eigh : Report {
  std::vector<Real<T>> w;
  Matrix<T> V;
};

namespace detail {
template <Scalar T>
LOWSPAN_API SVD<T> svd(const Input<T>& a, const Options& options);
template <Scalar T>
LOWSPAN_API Eigh<T> eigh(const Input<T>& a, const Options& options);
}  // namespace detail

/// The truncated SVD of the smallest rank found to meet the tolerance. With `rank`, it iterates
/// until that many singular values have settled.
template <class M>
auto svd(M&& a, const Options& options) {
  return detail::svd(detail::as_input(a), options);
}

/// The same for the eigenpairs of largest magnitude of a Hermitian matrix, given in full.
template <class M>
auto eigh(M&& a, const Options& options) {
  return detail::eigh(detail::as_input(a), options);
}

}  // namespace lowspan
