#pragma once

#include <functional>
#include <string>

#include "source/source.hpp"

namespace lowspan::detail {

/// Finds the magnitude of a matrix, and tells later whether it still has it.
template <class T>
class NormCheck {
 public:
  /// `squares(s)` is ‖s·A‖² of this process's rows. The scale is 1 unless squares of the entries,
  /// or of their rounding errors, would leave the range of T.
  ///
  /// If an entry is not finite, throws std::invalid_argument with the text from `describe_fault`.
  /// `known` is `squares(1)`, if the caller has it.
  Magnitude measure(const Axis& rows, std::function<double(double)> squares,
                    const std::function<std::string()>& describe_fault,
                    std::optional<double> known = {});
  bool has_changed() const;

 private:
  std::function<double(double)> squares_;
  double probe_ = 1;
  double here_ = 0;
};

/// Throws std::invalid_argument, with the position, if an entry of `a` is not finite.
template <class T>
void require_finite(Queue<T>& queue, ConstView<T> a, const std::string& name);

/// Says which entry of `a` is the first, by rows, that is not finite. `name` names the matrix, and
/// the offsets are added to the position.
template <class T>
std::string describe_non_finite(Queue<T>& queue, ConstView<T> a, const std::string& name,
                                Index row_offset = 0, Index col_offset = 0);

template <class T>
std::string describe_entry(const std::string& name, Index row, Index col, T value);

}  // namespace lowspan::detail
