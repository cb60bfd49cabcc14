#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "source/source.hpp"

namespace lowspan::detail {

/// The leading part of B = Z·diag(s)·Vᴴ.
template <class T>
struct RightFactor {
  std::vector<double> s;
  Matrix<T> v;
  /// What Z·diag(s)·Vᴴ misses of Z·Zᴴ·B, squared.
  double defect = 0;
};

/// The SVD of a wide matrix B, as far as the left vectors. The right ones, which cost more, follow
/// once the rank is chosen.
template <class T>
class RowSvd {
 public:
  RowSvd() = default;
  RowSvd(const RowSvd&) = delete;
  RowSvd& operator=(const RowSvd&) = delete;
  virtual ~RowSvd() = default;

  /// Squared singular values, decreasing.
  const std::vector<double>& squares() const { return squares_; }
  /// Z, on the host.
  ConstView<Wide<T>> left() const { return left_; }

  /// A bound on the error in the sum of `squares()` from `rank` on.
  virtual double tail_drift(Index /*rank*/) const { return 0; }
  /// Whether the leading `rank` values stand clear of this method's rounding errors.
  virtual bool resolves(Index /*rank*/) const { return true; }
  /// Nothing if this method cannot give orthonormal vectors.
  virtual std::optional<RightFactor<T>> right(Index rank) = 0;

 protected:
  std::vector<double> squares_;
  Matrix<Wide<T>> left_;
};

/// From the eigenvectors of `gram` = B·Bᴴ: fast, but blind below √eps of rows of like size.
template <class T>
std::unique_ptr<RowSvd<T>> svd_by_gram(Source<T>& b, Matrix<Wide<T>> gram, int threads);

/// From a Householder QR of Bᴴ: accurate to the rounding floor.
template <class T>
std::unique_ptr<RowSvd<T>> svd_by_qr(Source<T>& b, int threads);

}  // namespace lowspan::detail
