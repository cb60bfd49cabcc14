#pragma once

// Every LAPACK call that lowspan makes. All matrices are column-major and on the host.

#include <span>

#include "core/operand.hpp"

namespace lowspan::detail::lapack {

/// The address of a routine such as "sgeqrt3". The C++ library links these (linked.cpp); the
/// Python module borrows them from SciPy.
void* routine(const char* name);

/// While any of these lives, an OpenBLAS behind `routine` runs on one thread, since its idle
/// threads would spin against lowspan's own. Other libraries are left as they are.
class SerialScope {
 public:
  SerialScope();
  SerialScope(const SerialScope&) = delete;
  SerialScope& operator=(const SerialScope&) = delete;
  ~SerialScope();
};

/// Overwrites the diagonal of a symmetric tridiagonal matrix with its eigenvalues, in increasing
/// order, and destroys the entries `beside` it. The second also writes the eigenvectors.
void tridiagonal_values(std::span<double> diagonal, std::span<double> beside);
void tridiagonal_vectors(std::span<double> diagonal, std::span<double> beside, View<double> z);

template <class T>
struct Routines {
  /// A = (I − V·T·Vᴴ)·R for A with at least as many rows as columns, in geqrt's layout.
  static void qr(View<T> a, View<T> t);
  /// Overwrites the Hermitian A, given by its lower triangle, with its eigenvectors, for
  /// eigenvalues in increasing order. Large problems use `threads`.
  static void eigh(View<T> a, std::span<Real<T>> values, int threads);
  /// A = U·diag(s)·Vh for square A, which is destroyed.
  static void svd(View<T> a, View<T> u, std::span<Real<T>> s, View<T> vh, int threads);
  /// Overwrites the lower triangle of A with L, where A = L·Lᴴ. Returns the order of the largest
  /// leading block that is positive definite; L is valid if that is all of A.
  static Index cholesky(View<T> a);
  /// Inverts a lower triangle.
  static void invert_lower(View<T> a);
};

}  // namespace lowspan::detail::lapack
