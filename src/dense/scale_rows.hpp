#pragma once

#include <span>

#include "backend/queue.hpp"

namespace lowspan::detail {

/// X ← diag(d)·X for a column-major panel. One on a device goes through the host.
template <class T>
void scale_rows(Queue<T>& queue, std::type_identity_t<View<T>> x, std::span<const double> d);

}  // namespace lowspan::detail
