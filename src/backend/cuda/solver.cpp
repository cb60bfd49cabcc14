#include "backend/cuda/solver.hpp"

namespace lowspan::detail::cuda {
namespace {

class CudaSolver final : public Solver {
 public:
  CudaSolver(const Context& context, void* stream, void* blas_handle)
      : context_(context), api_(*context.toolkit.solver()), blas_handle_(blas_handle) {
    const Current current(context_);
    void* made = nullptr;
    check_start("cuSOLVER", api_.cusolverDnCreate(&made));
    handle_ = owned(context_, made, api_.cusolverDnDestroy);
    check_solver(api_.cusolverDnSetStream(made, stream), "take a stream");
    check_solver(api_.cusolverDnCreateParams(&made), "make its parameters");
    parameters_ = owned(context_, made, api_.cusolverDnDestroyParams);
  }

  void geqrf(const Call& call, Index rows, Index cols, BlasMatrix a, void* tau) override {
    const int type = type_of(call.precision);
    run(call, "factor a panel", api_.cusolverDnXgeqrf_bufferSize, api_.cusolverDnXgeqrf, rows, cols,
        type, a.data, a.ld, type, tau, type);
  }

  void syevd(const Call& call, Index order, void* a, double* values) override {
    const int type = type_of(call.precision);
    run(call, "find eigenpairs", api_.cusolverDnXsyevd_bufferSize, api_.cusolverDnXsyevd,
        with_vectors, lower_triangle, order, type, a, order, real64, values, type);
  }

  void gesvd(const Call& call, Index order, void* a, double* values, void* u, void* vh) override {
    const int type = type_of(call.precision);
    constexpr signed char all = 'A';
    run(call, "find an SVD", api_.cusolverDnXgesvd_bufferSize, api_.cusolverDnXgesvd, all, all,
        order, order, type, a, order, real64, values, type, u, order, type, vh, order, type);
  }

  void potrf(const Call& call, Index order, void* a) override {
    const int type = type_of(call.precision);
    run(call, "find a Cholesky factor", api_.cusolverDnXpotrf_bufferSize, api_.cusolverDnXpotrf,
        lower_triangle, order, type, a, order, type);
  }

  void trsm(Precision precision, Index order, const void* l, void* b) override {
    const BlasApi& blas = context_.toolkit.blas();
    alignas(16) const std::array<double, 2> one{1, 0};
    const int n = static_cast<int>(order);
    const Current current(context_);
    auto* const solve = precision == Precision::f64 ? blas.cublasDtrsm_v2 : blas.cublasZtrsm_v2;
    check_blas(solve(blas_handle_, from_the_left, lower_triangle, as_stored, stored_diagonal, n, n,
                     one.data(), l, n, b, n),
               "solve with a triangle");
  }

 private:
  /// Each routine has a twin that takes the same arguments, and sizes its workspaces.
  template <class Sizer, class Routine, class... Arguments>
  void run(const Call& call, const char* doing, Sizer* size, Routine* routine,
           Arguments... arguments) {
    std::size_t device_bytes = 0;
    std::size_t host_bytes = 0;
    const Current current(context_);
    check_solver(size(handle_.get(), parameters_.get(), arguments..., &device_bytes, &host_bytes),
                 doing);
    if (host_bytes > host_workspace_.size()) host_workspace_.resize(host_bytes);
    check_solver(routine(handle_.get(), parameters_.get(), arguments..., call.scratch(device_bytes),
                         device_bytes, host_workspace_.data(), host_bytes, call.info),
                 doing);
  }

  const Context& context_;
  const SolverApi& api_;
  void* blas_handle_;
  std::shared_ptr<void> handle_;
  std::shared_ptr<void> parameters_;
  std::vector<char> host_workspace_;
};

}  // namespace

std::unique_ptr<Solver> make_solver(const Context& context, void* stream, void* blas_handle) {
  if (context.toolkit.solver() == nullptr) return nullptr;
  return std::make_unique<CudaSolver>(context, stream, blas_handle);
}

}  // namespace lowspan::detail::cuda
