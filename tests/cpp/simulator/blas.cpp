// cuBLAS: products in the worst order that it may sum in, and a triangular solve.

#include <algorithm>
#include <array>
#include <bit>
#include <complex>

#include "simulator/engine.hpp"
#include "simulator/factor.hpp"

using namespace simulator;

struct cublasContext {
  cudaStream_t stream = nullptr;
};

namespace {

/// TF32 keeps 10 bits of the fraction.
float rounded(float x) {
  return std::bit_cast<float>((std::bit_cast<std::uint32_t>(x) + 0x1000U) & ~0x1fffU);
}
std::complex<float> rounded(std::complex<float> x) {
  return {rounded(x.real()), rounded(x.imag())};
}
template <class T>
T rounded(T x) {
  return x;
}

/// Each entry has one accumulator of type T, which takes all k terms in turn.
template <class T>
void multiply(T alpha, const Factor<T>& a, const Factor<T>& b, T beta, const Factor<T>& c,
              int64_t m, int64_t n, int64_t k, bool rounds) {
  constexpr int64_t height = 16;
  std::vector<T> right(k * n);
  for (int64_t j = 0; j < n; ++j) {
    for (int64_t p = 0; p < k; ++p) right[p + j * k] = rounds ? rounded(b(p, j)) : b(p, j);
  }
  std::vector<std::array<T, height>> left(k);
  for (int64_t top = 0; top < m; top += height) {
    const int64_t rows = std::min(height, m - top);
    for (int64_t p = 0; p < k; ++p) {
      for (int64_t i = 0; i < rows; ++i)
        left[p][i] = rounds ? rounded(a(top + i, p)) : a(top + i, p);
    }
    for (int64_t j = 0; j < n; ++j) {
      std::array<T, height> sums{};
      for (int64_t p = 0; p < k; ++p) {
        for (int64_t i = 0; i < height; ++i) sums[i] += left[p][i] * right[p + j * k];
      }
      for (int64_t i = 0; i < rows; ++i)
        c.stored(top + i, j) = alpha * sums[i] + (beta == T(0) ? T(0) : beta * c(top + i, j));
    }
  }
}

template <class T>
cublasStatus_t solve(cublasHandle_t handle, cublasSideMode_t side, cublasFillMode_t part,
                     cublasOperation_t op, cublasDiagType_t diagonal, int m, int n, T alpha,
                     const void* a, int lda, void* b, int ldb) {
  return guarded(CUBLAS_STATUS_INVALID_VALUE, [&] {
    demand_context();
    demand(side == CUBLAS_SIDE_LEFT && part == CUBLAS_FILL_MODE_LOWER && op == CUBLAS_OP_N &&
               diagonal == CUBLAS_DIAG_NON_UNIT && alpha == T(1),
           "only the solve L·X = B is simulated");
    ++counters().launches;
    Stream::of(handle->stream)
        .enqueue([m, n, l = Factor<T>(op, a, m, m, lda), x = Factor<T>(op, b, m, n, ldb)] {
          for (int j = 0; j < n; ++j) {
            for (int p = 0; p < m; ++p) {
              const T found = x.stored(p, j) /= l(p, p);
              for (int i = p + 1; i < m; ++i) x.stored(i, j) -= l(i, p) * found;
            }
          }
        });
  });
}

}  // namespace

cublasStatus_t cublasGemmStridedBatchedEx_64(
    cublasHandle_t handle, cublasOperation_t a_op, cublasOperation_t b_op, int64_t m, int64_t n,
    int64_t k, const void* alpha, const void* a, cudaDataType type, int64_t lda, long long a_stride,
    const void* b, cudaDataType b_type, int64_t ldb, long long b_stride, const void* beta, void* c,
    cudaDataType c_type, int64_t ldc, long long c_stride, int64_t count,
    cublasComputeType_t compute, cublasGemmAlgo_t algorithm) {
  return guarded(CUBLAS_STATUS_INVALID_VALUE, [&] {
    demand_context();
    const bool rounds = compute == CUBLAS_COMPUTE_32F_FAST_TF32;
    const bool single = type == CUDA_R_32F || type == CUDA_C_32F;
    demand(type == b_type && type == c_type && algorithm == CUBLAS_GEMM_DEFAULT &&
               (single ? rounds || compute == CUBLAS_COMPUTE_32F : compute == CUBLAS_COMPUTE_64F),
           "the types must be a combination that cuBLAS lists");
    demand(count == 1 || c_stride >= ldc * n, "the results of a batch must not overlap");
    ++counters().launches;
    (rounds ? counters().rounded_flops : counters().exact_flops) += 2 * m * n * k * count;
    with_type(type, [&]<class T>() {
      for (int64_t member = 0; member < count; ++member) {
        Stream::of(handle->stream)
            .enqueue([=, alpha = *static_cast<const T*>(alpha), beta = *static_cast<const T*>(beta),
                      a = Factor<T>(a_op, static_cast<const T*>(a) + member * a_stride, m, k, lda),
                      b = Factor<T>(b_op, static_cast<const T*>(b) + member * b_stride, k, n, ldb),
                      c = Factor<T>(CUBLAS_OP_N, static_cast<T*>(c) + member * c_stride, m, n,
                                    ldc)] { multiply(alpha, a, b, beta, c, m, n, k, rounds); });
      }
    });
  });
}

cublasStatus_t cublasGemmEx_64(cublasHandle_t handle, cublasOperation_t a_op,
                               cublasOperation_t b_op, int64_t m, int64_t n, int64_t k,
                               const void* alpha, const void* a, cudaDataType type, int64_t lda,
                               const void* b, cudaDataType b_type, int64_t ldb, const void* beta,
                               void* c, cudaDataType c_type, int64_t ldc,
                               cublasComputeType_t compute, cublasGemmAlgo_t algorithm) {
  return cublasGemmStridedBatchedEx_64(handle, a_op, b_op, m, n, k, alpha, a, type, lda, 0, b,
                                       b_type, ldb, 0, beta, c, c_type, ldc, 0, 1, compute,
                                       algorithm);
}

cublasStatus_t cublasDtrsm(cublasHandle_t handle, cublasSideMode_t side, cublasFillMode_t part,
                           cublasOperation_t op, cublasDiagType_t diagonal, int m, int n,
                           const double* alpha, const double* a, int lda, double* b, int ldb) {
  return solve(handle, side, part, op, diagonal, m, n, *alpha, a, lda, b, ldb);
}

cublasStatus_t cublasZtrsm(cublasHandle_t handle, cublasSideMode_t side, cublasFillMode_t part,
                           cublasOperation_t op, cublasDiagType_t diagonal, int m, int n,
                           const cuDoubleComplex* alpha, const cuDoubleComplex* a, int lda,
                           cuDoubleComplex* b, int ldb) {
  return solve(handle, side, part, op, diagonal, m, n, std::complex(alpha->x, alpha->y), a, lda, b,
               ldb);
}

cublasStatus_t cublasCreate(cublasHandle_t* handle) {
  return create_handle(handle, CUBLAS_STATUS_NOT_INITIALIZED);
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

cublasStatus_t cublasGetProperty(libraryPropertyType /*type*/, int* value) {
  *value = 0;
  return CUBLAS_STATUS_SUCCESS;
}
