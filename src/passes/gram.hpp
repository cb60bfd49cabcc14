#pragma once

#include <functional>

#include "source/source.hpp"

namespace lowspan::detail {

/// A·Aᴴ on the host, valid on and below the diagonal. `heartbeat` is called now and then.
template <class T>
Matrix<Wide<T>> gram_of(Source<T>& a, const std::function<void()>& heartbeat);

/// Whether this process's entries are bytes whose Gram matrix is found exactly in single precision.
template <class T>
bool has_bytes(const Source<T>& a) {
  const std::optional<Entries> entries = a.encoded();
  return std::is_same_v<T, double> && entries && entries->entry_bytes() == 1 &&
         entries->scale == 1 && (entries->map.is_identity() || entries->map.in_rows);
}

}  // namespace lowspan::detail
