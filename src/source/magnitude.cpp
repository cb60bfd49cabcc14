#include "source/magnitude.hpp"

#include <algorithm>
#include <cmath>

#include "backend/blocking.hpp"
#include "core/message.hpp"

namespace lowspan::detail {
namespace {

/// Scales at which the squares of the largest and smallest finite entries can be summed.
constexpr double for_large = 0x1p-600;
constexpr double for_small = 0x1p+600;

template <class T>
[[noreturn]] void reject_entry(const std::string& name, Index row, Index col, T value) {
  const bool nan = std::isnan(std::real(value)) || std::isnan(std::imag(value));
  throw std::invalid_argument(message(name, " has ", nan ? "NaN" : "Inf", " at row ", row,
                                      ", column ", col,
                                      " (counting from 0); every entry must be finite"));
}

}  // namespace

template <class T>
Magnitude NormCheck<T>::measure(const Axis& rows, std::function<double(double)> squares,
                                const std::function<void()>& check, std::optional<double> known) {
  constexpr bool single = sizeof(Real<T>) == 4;
  squares_ = std::move(squares);
  const auto total_at = [&](double probe) {
    probe_ = probe;
    here_ = known && probe == 1 ? *known : squares_(probe);
    if (!std::isfinite(here_) && (single || probe != 1)) {
      check();
      throw std::invalid_argument("the matrix has entries that are not finite");
    }
    return rows.sum(here_);
  };
  double sum = total_at(1);
  if (!single && !(sum > 0x1p-900 && sum < 0x1p+1000))
    sum = total_at(sum < 1 ? for_small : for_large);
  if (sum == 0) return {};
  const double norm = std::sqrt(sum);
  require(norm / probe_ <= std::numeric_limits<Real<T>>::max(),
          "the norm of A is beyond the largest ", single ? "float32" : "float64",
          ", so its factors would overflow; divide A by a constant first");
  const int exponent = std::ilogb(norm) - std::ilogb(probe_);
  const bool in_range = single ? exponent >= -28 && exponent < 50 : std::abs(exponent) < 400;
  const int most = std::ilogb(largest_scale);
  const int shift = in_range ? 0 : std::clamp(-exponent, -most, most);
  return {std::ldexp(1.0, shift), std::ldexp(norm, shift - std::ilogb(probe_))};
}

template <class T>
bool NormCheck<T>::has_changed() const {
  return !(std::abs(squares_(probe_) - here_) <= 2e-14 * here_);
}

template <class T>
void require_finite(Queue<T>& queue, ConstView<T> a, const std::string& name, Index row,
                    Index col) {
  if (std::isfinite(squares_of(queue, a, for_large))) return;
  // Bisection needs nothing from a back end but sums of squares.
  while (a.rows() > 1 || a.cols() > 1) {
    const Index rows = a.rows() > 1 ? a.rows() / 2 : 1;
    const Index cols = a.rows() > 1 ? a.cols() : a.cols() / 2;
    const ConstView<T> front = a.block(0, 0, rows, cols);
    if (!std::isfinite(squares_of(queue, front, for_large))) {
      a = front;
    } else if (a.rows() > 1) {
      a = a.rows_from(rows);
      row += rows;
    } else {
      a = a.col_range(cols, a.cols() - cols);
      col += cols;
    }
  }
  reject_entry(name, row, col, to_host(queue, copy_of(queue, a))(0, 0));
}

template <class T>
void require_finite(const Compressed<T>& lines, Order order, const std::string& name, Index row,
                    Index col) {
  const auto fault = std::ranges::find_if(lines.values, [](T x) {
    return !std::isfinite(std::real(x)) || !std::isfinite(std::imag(x));
  });
  const Index e = fault - lines.values.begin();
  if (e == lines.stored()) return;
  Index i = std::ranges::upper_bound(lines.starts, e) - lines.starts.begin() - 1;
  Index j = lines.indices[e];
  if (order == Order::column_major) std::swap(i, j);
  reject_entry(name, row + i, col + j, *fault);
}

#define LOWSPAN_MAGNITUDE(T)                                                               \
  template class NormCheck<T>;                                                             \
  template void require_finite(Queue<T>&, ConstView<T>, const std::string&, Index, Index); \
  template void require_finite(const Compressed<T>&, Order, const std::string&, Index, Index);
LOWSPAN_FOR_EACH_SCALAR(LOWSPAN_MAGNITUDE)

}  // namespace lowspan::detail
