#include "backend/cuda/api.hpp"
// The vendor's headers define macros with the names of functions, so they come second.
#include <cublas_v2.h>
#include <cuda.h>
#include <cusolverDn.h>
#include <nvrtc.h>

#include "same_abi.hpp"

namespace lowspan::detail::cuda {

LOWSPAN_CUDA_CONSTANTS(SAME_CONSTANT)
LOWSPAN_CUDA_DRIVER(SAME_FUNCTION)
#if CUDA_VERSION >= 12050
LOWSPAN_CUDA_NEWER_DRIVER(SAME_FUNCTION)
#endif
LOWSPAN_CUBLAS(SAME_FUNCTION)
LOWSPAN_CUSOLVER(SAME_FUNCTION)
LOWSPAN_NVRTC(SAME_FUNCTION)

#define SAME_PLACE(ours, theirs) \
  static_assert(offsetof(Copy2D, ours) == offsetof(CUDA_MEMCPY2D, theirs));
#define SAME_END(ours, theirs)                \
  SAME_PLACE(ours.x, theirs##XInBytes)        \
  SAME_PLACE(ours.y, theirs##Y)               \
  SAME_PLACE(ours.memory, theirs##MemoryType) \
  SAME_PLACE(ours.host, theirs##Host)         \
  SAME_PLACE(ours.device, theirs##Device) SAME_PLACE(ours.pitch, theirs##Pitch)
SAME_END(from, src)
SAME_END(to, dst)
SAME_PLACE(line_bytes, WidthInBytes)
SAME_PLACE(lines, Height)
static_assert(MAJOR_VERSION == 0 && MINOR_VERSION == 1 && PATCH_LEVEL == 2);

}  // namespace lowspan::detail::cuda
