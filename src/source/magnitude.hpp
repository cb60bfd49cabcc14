#pragma once

#include <functional>
#include <string>

#include "source/source.hpp"

namespace lowspan::detail {

/// The magnitude of a matrix, from `squares(s)` = ‖s·A‖². Its scale is 1 unless squares of the
/// entries, or of their rounding errors, would leave the range of T.
///
/// If an entry is not finite, throws std::invalid_argument with the text from `describe_fault`.
template <class T>
Magnitude find_magnitude(const std::function<double(double)>& squares,
                         const std::function<std::string()>& describe_fault);

/// Says which entry of `a` is the first, by rows, that is not finite. `name` names the matrix, and
/// the offsets are added to the position.
template <class T>
std::string describe_non_finite(Queue<T>& queue, ConstView<T> a, const std::string& name,
                                Index row_offset = 0, Index col_offset = 0);

template <class T>
std::string describe_entry(const std::string& name, Index row, Index col, T value);

}  // namespace lowspan::detail
