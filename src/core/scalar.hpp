#pragma once

#include <complex>
#include <limits>
#include <type_traits>

#include "lowspan/matrix.hpp"

/// Expands `MACRO(T)` for each element type, for explicit instantiation.
#define LOWSPAN_FOR_EACH_SCALAR(MACRO) \
  MACRO(float) MACRO(double) MACRO(std::complex<float>) MACRO(std::complex<double>)

/// Instantiates a class template for each element type.
#define LOWSPAN_INSTANTIATE(Class)           \
  template class Class<float>;               \
  template class Class<double>;              \
  template class Class<std::complex<float>>; \
  template class Class<std::complex<double>>

namespace lowspan::detail {

template <class T>
inline constexpr bool is_complex = !std::is_floating_point_v<T>;

/// The number of reals in a T.
template <class T>
inline constexpr Index parts = is_complex<T> ? 2 : 1;

template <class T>
inline constexpr double eps = std::numeric_limits<Real<T>>::epsilon();

/// A bound on the error in rows of Qᴴ·A from the CPU's kernels, in units of eps·‖A‖, unless they
/// sum like terms.
inline constexpr double usual_row_error = 8;

/// T in double precision.
template <class T>
using Wide = std::conditional_t<is_complex<T>, std::complex<double>, double>;

/// T in single precision.
template <class T>
using Single = std::conditional_t<is_complex<T>, std::complex<float>, float>;

template <class T>
T conj_if(bool conjugate, T x) {
  if constexpr (is_complex<T>) {
    return conjugate ? std::conj(x) : x;
  } else {
    return x;
  }
}

constexpr double square(double x) { return x * x; }
constexpr Index ceil_div(Index a, Index b) { return (a + b - 1) / b; }
constexpr Index round_up(Index a, Index step) { return ceil_div(a, step) * step; }

/// Adds a term to a sum, and keeps in `lost` what rounding has taken from that (Kahan).
inline void add_compensated(double& sum, double& lost, double term) {
  const double corrected = term - lost;
  const double next = sum + corrected;
  lost = (next - sum) - corrected;
  sum = next;
}

/// A sum whose rounding error does not grow with the number of terms.
class CompensatedSum {
 public:
  void add(double term) { add_compensated(sum_, lost_, term); }
  double value() const { return sum_; }

 private:
  double sum_ = 0;
  double lost_ = 0;
};

}  // namespace lowspan::detail
