#pragma once

#include <type_traits>
#include <vector>

#include "backend/cpu/kernels/kernels.hpp"

namespace lowspan::detail {

/// The kernel sets that this processor can run, fastest first.
const std::vector<const Kernels*>& supported_kernels();

/// The fastest set, or the one that the environment variable LOWSPAN_KERNEL names.
const Kernels& default_kernels();

template <class R>
const RealKernels<R>& kernels_for(const Kernels& kernels) {
  if constexpr (std::is_same_v<R, float>) {
    return kernels.single_precision;
  } else {
    return kernels.double_precision;
  }
}

}  // namespace lowspan::detail
