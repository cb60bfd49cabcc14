#pragma once

#include <memory>

#include "lowspan/export.h"
#include "lowspan/input.hpp"
#include "lowspan/matrix.hpp"
#include "lowspan/options.hpp"
#include "lowspan/report.hpp"

namespace lowspan {

namespace detail {
template <class S>
class QbState;
}

/// A ≈ QB, with Q held as Householder reflectors. Use one object from one thread at a time.
template <Scalar S>
class LOWSPAN_API QB : public Report {
 public:
  QB(const Input<S>& a, const Options& options);
  QB(QB&&) noexcept;
  QB& operator=(QB&&) noexcept;
  ~QB();

  /// The m × rank orthonormal basis, formed by this call.
  Matrix<S> Q() const;
  /// rank × n. With `overwrite`, the leading rows of A.
  Matrix<S> B() const;
  /// The reflectors in the layout of LAPACK's geqrt: V is m × rank, with its unit diagonal and
  /// zeros stored, and T is nb × rank. Both are column-major.
  Matrix<S> V() const;
  Matrix<S> T() const;

  /// Q·X for X of `rank` rows, and Qᴴ·X for X of m rows, without forming Q. X lives where A does.
  Matrix<S> apply_q(MatrixView<const S> x) const;
  Matrix<S> apply_qh(MatrixView<const S> x) const;

  /// Goes on to a tighter tolerance or a higher rank; the basis so far stays. Of `target` it reads
  /// the tolerance, `rank`, `max_rank` and `progress`. A must be alive and as this object left it.
  QB& extend(const Options& target);

 private:
  std::unique_ptr<detail::QbState<S>> state_;
};

/// An orthonormal basis Q with A ≈ QQᴴA.
template <Scalar T>
struct Range : Report {
  Matrix<T> Q;
};

namespace detail {
template <Scalar T>
LOWSPAN_API Range<T> range_finder(const Input<T>& a, const Options& options);
}

/// Finds A ≈ QB. `a` is an Input, anything that makes one, or an Eigen matrix.
template <class M>
auto qb(M&& a, const Options& options) {
  return QB(detail::as_input(a), options);
}

/// Finds the basis alone. For a dense matrix and the Frobenius norm, B is never stored.
template <class M>
auto range_finder(M&& a, const Options& options) {
  return detail::range_finder(detail::as_input(a), options);
}

}  // namespace lowspan
