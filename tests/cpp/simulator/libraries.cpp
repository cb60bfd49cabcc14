// cuBLAS's products and cuSOLVER's QR.

#include <cublas_v2.h>
#include <cusolverDn.h>

#include <algorithm>
#include <complex>

#include "core/scalar.hpp"
#include "simulator/engine.hpp"
#include "simulator/memory.hpp"

using namespace simulator;
using lowspan::detail::conj_if;

struct cublasContext {
  cudaStream_t stream = nullptr;
  bool full_precision = false;
};

struct cusolverDnContext {
  cudaStream_t stream = nullptr;
};

namespace {

template <class T>
struct Factor {
  Factor(cublasOperation_t operation, const void* address, int64_t rows, int64_t cols,
         int64_t leading)
      : op(operation), ld(leading) {
    if (op != CUBLAS_OP_N) std::swap(rows, cols);
    demand(op <= CUBLAS_OP_C && rows >= 0 && cols >= 0 && ld >= std::max<int64_t>(rows, 1),
           "a leading dimension must be at least the number of stored rows");
    demand(reinterpret_cast<std::uintptr_t>(address) % sizeof(T) == 0, "a matrix must be aligned");
    data = resolve_matrix<T>(address, rows, cols, ld);
  }

  T& stored(int64_t i, int64_t j) const { return data.get()[i + j * ld]; }
  T operator()(int64_t i, int64_t j) const {
    return op == CUBLAS_OP_N ? stored(i, j) : conj_if(op == CUBLAS_OP_C, stored(j, i));
  }

  cublasOperation_t op;
  int64_t ld;
  std::shared_ptr<T> data;
};

template <class T>
void multiply(T alpha, const Factor<T>& a, const Factor<T>& b, T beta, const Factor<T>& c,
              int64_t m, int64_t n, int64_t k) {
  for (int64_t j = 0; j < n; ++j) {
    for (int64_t i = 0; i < m; ++i) {
      T sum = 0;
      for (int64_t p = 0; p < k; ++p) sum += a(i, p) * b(p, j);
      c.stored(i, j) = alpha * sum + (beta == T(0) ? T(0) : beta * c(i, j));
    }
  }
}

template <class T>
void householder(const Factor<T>& a, int64_t m, int64_t n, T* tau) {
  using W = lowspan::detail::Wide<T>;
  for (int64_t j = 0; j < n; ++j) {
    long double squares = 0;
    for (int64_t i = j; i < m; ++i) squares += std::norm(std::complex<long double>(a(i, j)));
    const W alpha = a(j, j);
    const double beta = -std::copysign(static_cast<double>(std::sqrt(squares)), std::real(alpha));
    tau[j] = beta == 0 ? T(0) : static_cast<T>((beta - alpha) / beta);
    if (beta == 0) continue;
    for (int64_t i = j + 1; i < m; ++i)
      a.stored(i, j) = static_cast<T>(W(a(i, j)) / (alpha - beta));
    a.stored(j, j) = 1;
    for (int64_t later = j + 1; later < n; ++later) {
      T w = 0;
      for (int64_t i = j; i < m; ++i) w += conj_if(true, tau[j] * a(i, j)) * a(i, later);
      for (int64_t i = j; i < m; ++i) a.stored(i, later) -= a(i, j) * w;
    }
    a.stored(j, j) = static_cast<T>(beta);
  }
}

template <class T>
void enqueue_householder(cudaStream_t stream, int64_t m, int64_t n, void* a, int64_t lda,
                         void* tau) {
  Stream::of(stream).enqueue([panel = Factor<T>(CUBLAS_OP_N, a, m, n, lda),
                              scalars = resolve_matrix<T>(tau, n, 1, n), m,
                              n] { householder(panel, m, n, scalars.get()); });
}

template <class Handle, class Status>
Status create(Handle** handle, Status failure) {
  return guarded(failure, [&] {
    demand_context();
    *handle = new Handle;
  });
}

}  // namespace

#define GEMM(name, Number, T)                                                                      \
  cublasStatus_t name(cublasHandle_t handle, cublasOperation_t a_op, cublasOperation_t b_op,       \
                      int64_t m, int64_t n, int64_t k, const Number* alpha, const Number* a,       \
                      int64_t lda, const Number* b, int64_t ldb, const Number* beta, Number* c,    \
                      int64_t ldc) {                                                               \
    return guarded(CUBLAS_STATUS_INVALID_VALUE, [&] {                                              \
      demand_context();                                                                            \
      demand(handle->full_precision, "the math mode must have been set to one without TF32");      \
      Stream::of(handle->stream)                                                                   \
          .enqueue([=, alpha = __builtin_bit_cast(T, *alpha), beta = __builtin_bit_cast(T, *beta), \
                    a = Factor<T>(a_op, a, m, k, lda), b = Factor<T>(b_op, b, k, n, ldb),          \
                    c = Factor<T>(CUBLAS_OP_N, c, m, n, ldc)] {                                    \
            multiply(alpha, a, b, beta, c, m, n, k);                                               \
          });                                                                                      \
    });                                                                                            \
  }

GEMM(cublasSgemm_64, float, float)
GEMM(cublasDgemm_64, double, double)
GEMM(cublasCgemm_64, cuComplex, std::complex<float>)
GEMM(cublasZgemm_64, cuDoubleComplex, std::complex<double>)

cublasStatus_t cublasCreate(cublasHandle_t* handle) {
  return create(handle, CUBLAS_STATUS_NOT_INITIALIZED);
}

cublasStatus_t cublasDestroy(cublasHandle_t handle) {
  cuCtxSynchronize();
  delete handle;
  return CUBLAS_STATUS_SUCCESS;
}

cublasStatus_t cublasSetStream(cublasHandle_t handle, cudaStream_t stream) {
  handle->stream = stream;
  return CUBLAS_STATUS_SUCCESS;
}

cublasStatus_t cublasSetMathMode(cublasHandle_t handle, cublasMath_t mode) {
  handle->full_precision = mode == CUBLAS_DEFAULT_MATH || mode == CUBLAS_PEDANTIC_MATH;
  return CUBLAS_STATUS_SUCCESS;
}

cusolverStatus_t cusolverDnCreate(cusolverDnHandle_t* handle) {
  return create(handle, CUSOLVER_STATUS_NOT_INITIALIZED);
}

cusolverStatus_t cusolverDnDestroy(cusolverDnHandle_t handle) {
  delete handle;
  return CUSOLVER_STATUS_SUCCESS;
}

cusolverStatus_t cusolverDnSetStream(cusolverDnHandle_t handle, cudaStream_t stream) {
  handle->stream = stream;
  return CUSOLVER_STATUS_SUCCESS;
}

cusolverStatus_t cusolverDnXgeqrf_bufferSize(cusolverDnHandle_t /*handle*/,
                                             cusolverDnParams_t /*params*/, int64_t m, int64_t n,
                                             cudaDataType /*a_type*/, const void* /*a*/,
                                             int64_t /*lda*/, cudaDataType /*tau_type*/,
                                             const void* /*tau*/, cudaDataType /*compute_type*/,
                                             size_t* device_bytes, size_t* host_bytes) {
  *device_bytes = 16 * (m + n);
  *host_bytes = 64;
  return CUSOLVER_STATUS_SUCCESS;
}

cusolverStatus_t cusolverDnXgeqrf(cusolverDnHandle_t handle, cusolverDnParams_t /*params*/,
                                  int64_t m, int64_t n, cudaDataType type, void* a, int64_t lda,
                                  cudaDataType tau_type, void* tau, cudaDataType compute_type,
                                  void* device_room, size_t device_bytes, void* host_room,
                                  size_t host_bytes, int* info) {
  return guarded(CUSOLVER_STATUS_INVALID_VALUE, [&] {
    demand_context();
    demand(type == tau_type && type == compute_type, "the types must agree");
    demand(std::cmp_greater_equal(device_bytes, 16 * (m + n)) && host_bytes >= 64 &&
               host_room != nullptr,
           "the workspaces must have the queried sizes");
    resolve(reinterpret_cast<std::uintptr_t>(device_room), device_bytes);
    resolve(reinterpret_cast<std::uintptr_t>(info), sizeof(int));
    if (type == CUDA_R_32F) enqueue_householder<float>(handle->stream, m, n, a, lda, tau);
    if (type == CUDA_R_64F) enqueue_householder<double>(handle->stream, m, n, a, lda, tau);
    if (type == CUDA_C_32F)
      enqueue_householder<std::complex<float>>(handle->stream, m, n, a, lda, tau);
    if (type == CUDA_C_64F)
      enqueue_householder<std::complex<double>>(handle->stream, m, n, a, lda, tau);
  });
}
