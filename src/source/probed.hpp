#pragma once

#include <memory>

#include "source/wrapper.hpp"

namespace lowspan::detail {

inline constexpr Index probe_count = 128;
/// The columns that take the largest singular values out before the norm is bounded.
inline constexpr Index sketch_width = 32;

/// A source whose entries are out of reach, with its norm and residuals bounded from A·G for one
/// Gaussian G. docs/accuracy.md derives the bounds.
template <class T>
class ProbedSource final : public Wrapper<T> {
 public:
  /// `cancelled` is the norm of the means, if `a` is centred by subtracting them from each product.
  ProbedSource(const std::shared_ptr<Source<T>>& a, std::uint64_t seed, double cancelled = 0);

  void apply(bool flipped, ConstView<T> x, View<T> y) override;
  std::optional<double> residual_squares(Operand<T> left, Operand<T> right) override {
    return square(bound(left, right).upper);
  }

 private:
  struct Bounds {
    double lower = 0;
    double upper = 0;
  };
  /// On ‖A − L·R‖, for L and R that were found without G.
  Bounds bound(Operand<T> left, Operand<T> right);

  /// Y ← scale·A·Ω, with the gain and the scale that this shows to be needed.
  void find_scale(ConstView<T> omega, View<T> y);
  /// Estimates the norm of the part of A that is the same in each row.
  double common_part() const;

  Matrix<T> probes_;
  Matrix<T> probed_;
  /// Powers of two, by which a product's argument and its result are multiplied.
  double gain_ = 1;
  double scale_ = 1;
};

}  // namespace lowspan::detail
