#pragma once

// Every LAPACK call that lowspan makes. All matrices are column-major and on the host.

#include <span>

#include "core/operand.hpp"

namespace lowspan::detail::lapack {

/// The address of a routine such as "sgesdd". The C++ library links these (linked.cpp); the
/// Python module borrows them from SciPy.
void* routine(const char* name);

/// Overwrites the diagonal of a symmetric tridiagonal matrix with its eigenvalues, in increasing
/// order, and destroys its subdiagonal. The second also writes the eigenvectors.
void tridiagonal_values(std::span<double> diagonal, std::span<double> subdiagonal);
void tridiagonal_vectors(std::span<double> diagonal, std::span<double> subdiagonal, View<double> z);

template <class T>
struct Routines {
  /// A = U·diag(s)·Vh for square A, which is destroyed.
  static void svd(View<T> a, View<T> u, std::span<Real<T>> s, View<T> vh);
  /// Overwrites the lower triangle of A with L, where A = L·Lᴴ. Returns the order of the largest
  /// leading block that is positive definite; L is valid if that is all of A.
  static Index cholesky(View<T> a);
  /// The same for Pᵀ·A·P, with the largest pivot first, until one is at most `least_pivot`. Returns
  /// how many columns of L are valid. Row i of L belongs to row `order[i]` of A.
  static Index pivoted_cholesky(View<T> a, Real<T> least_pivot, std::span<Index> order);
  /// Inverts a lower triangle.
  static void invert_lower(View<T> a);
};

}  // namespace lowspan::detail::lapack
