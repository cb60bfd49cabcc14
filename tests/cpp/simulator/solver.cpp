// cuSOLVER: a plain QR, and LAPACK's routines for the rest.

#include <cusolverDn.h>

#include <complex>

#include "simulator/factor.hpp"

using namespace simulator;
using lowspan::detail::conj_if;
using Complex = std::complex<double>;

// NOLINTBEGIN(bugprone-reserved-identifier): Fortran's names
extern "C" {
void zheev_(const char*, const char*, const int*, Complex*, const int*, double*, Complex*,
            const int*, double*, int*);
void dsyev_(const char*, const char*, const int*, double*, const int*, double*, double*, const int*,
            int*);
void zgesvd_(const char*, const char*, const int*, const int*, Complex*, const int*, double*,
             Complex*, const int*, Complex*, const int*, Complex*, const int*, double*, int*);
void dgesvd_(const char*, const char*, const int*, const int*, double*, const int*, double*,
             double*, const int*, double*, const int*, double*, const int*, int*);
void zpotrf_(const char*, const int*, Complex*, const int*, int*);
void dpotrf_(const char*, const int*, double*, const int*, int*);
}
// NOLINTEND(bugprone-reserved-identifier)

struct cusolverDnContext {
  cudaStream_t stream = nullptr;
};
struct cusolverDnParams {};

namespace {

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

/// The last five arguments of each routine.
struct Workspaces {
  void* device;
  size_t device_bytes;
  void* host;
  size_t host_bytes;
  int* info;
};

cusolverStatus_t size_for(int64_t order, size_t* device_bytes, size_t* host_bytes) {
  *device_bytes = 16 * order;
  *host_bytes = 64;
  return CUSOLVER_STATUS_SUCCESS;
}

/// Enqueues the work that `bind.operator()<T>()` gives, which returns LAPACK's `info`.
template <class Bind>
cusolverStatus_t run(cusolverDnHandle_t handle, cudaDataType type, int64_t order, bool is_valid,
                     const Workspaces& room, const Bind& bind) {
  return guarded(CUSOLVER_STATUS_INVALID_VALUE, [&] {
    demand_context();
    demand(is_valid, "the types and modes must be a combination that is simulated");
    demand(std::cmp_greater_equal(room.device_bytes, 16 * order) && room.host_bytes >= 64 &&
               room.host != nullptr,
           "the workspaces must have the queried sizes");
    resolve(reinterpret_cast<std::uintptr_t>(room.device), room.device_bytes);
    with_type(type, [&]<class T>() {
      Stream::of(handle->stream)
          .enqueue([work = bind.template operator()<T>(),
                    info = resolve_matrix<int>(room.info, 1, 1, 1)] { *info = work(); });
    });
  });
}

bool is_wide(cudaDataType type) { return type == CUDA_R_64F || type == CUDA_C_64F; }

template <class T>
std::shared_ptr<T> square(const void* address, int64_t order) {
  return resolve_matrix<T>(address, order, order, order);
}

template <class T>
int eigh(int n, T* a, double* values) {
  const int size = 64 * n;
  std::vector<T> work(size);
  std::vector<double> reals(size);
  int info = -1;
  if constexpr (std::is_same_v<T, double>)
    dsyev_("V", "L", &n, a, &n, values, work.data(), &size, &info);
  if constexpr (std::is_same_v<T, Complex>)
    zheev_("V", "L", &n, a, &n, values, work.data(), &size, reals.data(), &info);
  return info;
}

template <class T>
int svd(int n, T* a, double* values, T* u, T* vh) {
  const int size = 64 * n;
  std::vector<T> work(size);
  std::vector<double> reals(size);
  int info = -1;
  if constexpr (std::is_same_v<T, double>)
    dgesvd_("A", "A", &n, &n, a, &n, values, u, &n, vh, &n, work.data(), &size, &info);
  if constexpr (std::is_same_v<T, Complex>)
    zgesvd_("A", "A", &n, &n, a, &n, values, u, &n, vh, &n, work.data(), &size, reals.data(),
            &info);
  return info;
}

template <class T>
int cholesky(int n, T* a) {
  int info = -1;
  if constexpr (std::is_same_v<T, double>) dpotrf_("L", &n, a, &n, &info);
  if constexpr (std::is_same_v<T, Complex>) zpotrf_("L", &n, a, &n, &info);
  return info;
}

}  // namespace

cusolverStatus_t cusolverDnCreate(cusolverDnHandle_t* handle) {
  return create_handle(handle, CUSOLVER_STATUS_NOT_INITIALIZED);
}

cusolverStatus_t cusolverDnDestroy(cusolverDnHandle_t handle) {
  cuCtxSynchronize();
  delete handle;
  return CUSOLVER_STATUS_SUCCESS;
}

cusolverStatus_t cusolverDnCreateParams(cusolverDnParams_t* params) {
  *params = new cusolverDnParams;
  return CUSOLVER_STATUS_SUCCESS;
}

cusolverStatus_t cusolverDnDestroyParams(cusolverDnParams_t params) {
  delete params;
  return CUSOLVER_STATUS_SUCCESS;
}

cusolverStatus_t cusolverDnSetStream(cusolverDnHandle_t handle, cudaStream_t stream) {
  handle->stream = stream;
  return CUSOLVER_STATUS_SUCCESS;
}

cusolverStatus_t cusolverGetProperty(libraryPropertyType, int* value) {
  *value = 0;
  return CUSOLVER_STATUS_SUCCESS;
}

cusolverStatus_t cusolverDnXgeqrf_bufferSize(cusolverDnHandle_t, cusolverDnParams_t, int64_t m,
                                             int64_t, cudaDataType, const void*, int64_t,
                                             cudaDataType, const void*, cudaDataType,
                                             size_t* device_bytes, size_t* host_bytes) {
  return size_for(m, device_bytes, host_bytes);
}

cusolverStatus_t cusolverDnXgeqrf(cusolverDnHandle_t handle, cusolverDnParams_t, int64_t m,
                                  int64_t n, cudaDataType type, void* a, int64_t lda,
                                  cudaDataType tau_type, void* tau, cudaDataType compute_type,
                                  void* device, size_t device_bytes, void* host, size_t host_bytes,
                                  int* info) {
  return run(handle, type, m, type == tau_type && type == compute_type && m >= n,
             {device, device_bytes, host, host_bytes, info}, [&]<class T>() {
               counters().reflectors += n;
               return [m, n, panel = Factor<T>(CUBLAS_OP_N, a, m, n, lda),
                       scalars = resolve_matrix<T>(tau, n, 1, n)] {
                 householder(panel, m, n, scalars.get());
                 return 0;
               };
             });
}

cusolverStatus_t cusolverDnXsyevd_bufferSize(cusolverDnHandle_t, cusolverDnParams_t,
                                             cusolverEigMode_t, cublasFillMode_t, int64_t n,
                                             cudaDataType, const void*, int64_t, cudaDataType,
                                             const void*, cudaDataType, size_t* device_bytes,
                                             size_t* host_bytes) {
  return size_for(n, device_bytes, host_bytes);
}

cusolverStatus_t cusolverDnXsyevd(cusolverDnHandle_t handle, cusolverDnParams_t,
                                  cusolverEigMode_t mode, cublasFillMode_t part, int64_t n,
                                  cudaDataType type, void* a, int64_t lda, cudaDataType value_type,
                                  void* values, cudaDataType compute_type, void* device,
                                  size_t device_bytes, void* host, size_t host_bytes, int* info) {
  const bool is_valid = is_wide(type) && compute_type == type && value_type == CUDA_R_64F &&
                        mode == CUSOLVER_EIG_MODE_VECTOR && part == CUBLAS_FILL_MODE_LOWER &&
                        lda == n;
  return run(handle, type, n, is_valid, {device, device_bytes, host, host_bytes, info},
             [&]<class T>() {
               counters().eigenvalues += n;
               return [n, x = square<T>(a, n), w = resolve_matrix<double>(values, n, 1, n)] {
                 return eigh(n, x.get(), w.get());
               };
             });
}

cusolverStatus_t cusolverDnXgesvd_bufferSize(cusolverDnHandle_t, cusolverDnParams_t, signed char,
                                             signed char, int64_t m, int64_t, cudaDataType,
                                             const void*, int64_t, cudaDataType, const void*,
                                             cudaDataType, const void*, int64_t, cudaDataType,
                                             const void*, int64_t, cudaDataType,
                                             size_t* device_bytes, size_t* host_bytes) {
  return size_for(m, device_bytes, host_bytes);
}

cusolverStatus_t cusolverDnXgesvd(cusolverDnHandle_t handle, cusolverDnParams_t, signed char u_job,
                                  signed char vh_job, int64_t m, int64_t n, cudaDataType type,
                                  void* a, int64_t lda, cudaDataType value_type, void* values,
                                  cudaDataType u_type, void* u, int64_t ldu, cudaDataType vh_type,
                                  void* vh, int64_t ldvh, cudaDataType compute_type, void* device,
                                  size_t device_bytes, void* host, size_t host_bytes, int* info) {
  const bool is_valid = is_wide(type) && u_type == type && vh_type == type &&
                        compute_type == type && value_type == CUDA_R_64F && u_job == 'A' &&
                        vh_job == 'A' && m == n && lda == n && ldu == n && ldvh == n;
  return run(handle, type, n, is_valid, {device, device_bytes, host, host_bytes, info},
             [&]<class T>() {
               counters().eigenvalues += n;
               return [n, x = square<T>(a, n), s = resolve_matrix<double>(values, n, 1, n),
                       left = square<T>(u, n), right = square<T>(vh, n)] {
                 return svd(n, x.get(), s.get(), left.get(), right.get());
               };
             });
}

cusolverStatus_t cusolverDnXpotrf_bufferSize(cusolverDnHandle_t, cusolverDnParams_t,
                                             cublasFillMode_t, int64_t n, cudaDataType, const void*,
                                             int64_t, cudaDataType, size_t* device_bytes,
                                             size_t* host_bytes) {
  return size_for(n, device_bytes, host_bytes);
}

cusolverStatus_t cusolverDnXpotrf(cusolverDnHandle_t handle, cusolverDnParams_t,
                                  cublasFillMode_t part, int64_t n, cudaDataType type, void* a,
                                  int64_t lda, cudaDataType compute_type, void* device,
                                  size_t device_bytes, void* host, size_t host_bytes, int* info) {
  const bool is_valid =
      is_wide(type) && compute_type == type && part == CUBLAS_FILL_MODE_LOWER && lda == n;
  return run(handle, type, n, is_valid, {device, device_bytes, host, host_bytes, info},
             [&]<class T>() {
               ++counters().launches;
               return [n, x = square<T>(a, n)] { return cholesky(n, x.get()); };
             });
}
