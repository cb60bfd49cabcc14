#define CL_TARGET_OPENCL_VERSION 120
#include <clblast_c.h>

#include "backend/opencl/api.hpp"
#include "same_abi.hpp"

namespace lowspan::detail::opencl {

LOWSPAN_OPENCL_CONSTANTS(SAME_CONSTANT)
LOWSPAN_OPENCL(SAME_FUNCTION)
LOWSPAN_CLBLAST(SAME_FUNCTION)
static_assert(all_types == CL_DEVICE_TYPE_ALL);

}  // namespace lowspan::detail::opencl
