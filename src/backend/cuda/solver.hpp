#pragma once

#include "backend/cuda/context.hpp"

namespace lowspan::detail::cuda {

/// cuSOLVER on a stream, beside that stream's cuBLAS handle. Null if the library is missing.
std::unique_ptr<Solver> make_solver(const Context& context, void* stream, void* blas_handle);

}  // namespace lowspan::detail::cuda
