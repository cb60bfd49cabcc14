#pragma once

#include <functional>
#include <string>

#include "backend/compressed.hpp"
#include "source/source.hpp"

namespace lowspan::detail {

/// A scale and its inverse are within this, so that both are normal numbers.
inline constexpr double largest_scale = 0x1p1000;

/// Finds the magnitude of a matrix, and tells later whether it still has it.
template <class T>
class NormCheck {
 public:
  /// `squares(s)` is ‖s·A‖² of this process's rows. The scale is 1 unless squares of the entries,
  /// or of their rounding errors, would leave the range of T.
  ///
  /// `check` is called if the squares are not finite, and throws with the position of the entry.
  /// `known` is `squares(1)`, if the caller has it.
  Magnitude measure(const Axis& rows, std::function<double(double)> squares,
                    const std::function<void()>& check, std::optional<double> known = {});
  bool has_changed() const;

 private:
  std::function<double(double)> squares_;
  double probe_ = 1;
  double here_ = 0;
};

/// Throws std::invalid_argument with the first entry, by rows, that is not finite. `name` names the
/// matrix, in which `a` is the block at (row, col).
template <class T>
void require_finite(Queue<T>& queue, ConstView<T> a, const std::string& name, Index row = 0,
                    Index col = 0);
/// The same for a block that is given by its lines.
template <class T>
void require_finite(const Compressed<T>& lines, Order order, const std::string& name, Index row,
                    Index col = 0);

}  // namespace lowspan::detail
