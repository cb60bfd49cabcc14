#pragma once

#include "backend/queue.hpp"

namespace lowspan::detail {

/// The widest V and Ω that the fused sweep has buffers for.
inline constexpr Index widest_fused_update = 256;

/// An Update in one sweep over C: each tile is updated, measured while in registers, and multiplied
/// by Ω while in cache. Returns ‖C‖². C and V must not be empty.
template <class T>
double fused_update(const Update<T>& update);

}  // namespace lowspan::detail
