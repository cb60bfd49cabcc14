#include "backend/lapack/lapack.hpp"

#include <algorithm>
#include <climits>
#include <numeric>
#include <string>
#include <vector>

#include "backend/lapack/blas_threads.hpp"
#include "core/memory.hpp"
#include "core/message.hpp"

namespace lowspan::detail::lapack {
namespace {

int to_int(Index value) {
  require(value <= INT_MAX, "a dimension of ", value, " is beyond LAPACK's limit of ", INT_MAX);
  return static_cast<int>(value);
}

template <class T>
int leading(View<T> a) {
  return to_int(std::max({a.col_stride(), a.rows(), Index{1}}));
}

template <class T>
void* find(const char* stem) {
  const char* letters = is_complex<T> ? "cz" : "sd";
  return routine((letters[sizeof(Real<T>) / 8] + std::string(stem)).c_str());
}

/// Calls a Fortran routine whose last argument is INFO, and returns that. Two hidden string lengths
/// follow; a routine with fewer strings never reads them.
template <class... Pointers>
int call(void* address, Pointers... arguments) {
  int info = 0;
  reinterpret_cast<void (*)(Pointers..., int*, std::size_t, std::size_t)>(address)(arguments...,
                                                                                   &info, 1, 1);
  return info;
}

void check(int info, const char* name) {
  if (info != 0) throw std::runtime_error(message("LAPACK's ", name, " failed with info = ", info));
}

}  // namespace

void tridiagonal_values(std::span<double> diagonal, std::span<double> subdiagonal) {
  static void* const address = routine("dsterf");
  const int n = to_int(std::ssize(diagonal));
  check(call(address, &n, diagonal.data(), subdiagonal.data()), "sterf");
}

void tridiagonal_vectors(std::span<double> diagonal, std::span<double> subdiagonal,
                         View<double> z) {
  static void* const address = routine("dstedc");
  const Index order = z.rows();
  const int n = to_int(order);
  const int ldz = leading(z);
  const int lwork = to_int(order * order + 4 * order + 1);
  const int liwork = to_int(5 * order + 3);
  const Matrix<double> work = host_matrix<double>(lwork, 1);
  std::vector<int> iwork(liwork);
  const BlasThreads threads(order);
  check(call(address, "I", &n, diagonal.data(), subdiagonal.data(), z.data(), &ldz, work.data(),
             &lwork, iwork.data(), &liwork),
        "stedc");
}

template <class T>
void Routines<T>::svd(View<T> a, View<T> u, std::span<Real<T>> s, View<T> vh) {
  static void* const address = find<T>("gesdd");
  if (a.empty()) return;
  const Index order = a.rows();
  const int n = to_int(order);
  const int lda = leading(a);
  const int ldu = leading(u);
  const int ldv = leading(vh);
  const int lwork = to_int(5 * order * order + 160 * order + 8192);
  const Matrix<T> work = host_matrix<T>(lwork, 1);
  std::vector<int> iwork(8 * order);
  const Matrix<Real<T>> rwork = host_matrix<Real<T>>(is_complex<T> ? lwork : 0, 1);
  int info = 0;
  const BlasThreads threads(order);
  if constexpr (is_complex<T>) {
    info = call(address, "S", &n, &n, a.data(), &lda, s.data(), u.data(), &ldu, vh.data(), &ldv,
                work.data(), &lwork, rwork.data(), iwork.data());
  } else {
    info = call(address, "S", &n, &n, a.data(), &lda, s.data(), u.data(), &ldu, vh.data(), &ldv,
                work.data(), &lwork, iwork.data());
  }
  check(info, "gesdd");
}

template <class T>
Index Routines<T>::cholesky(View<T> a) {
  static void* const address = find<T>("potrf");
  const int n = to_int(a.rows());
  const int lda = leading(a);
  const BlasThreads threads;
  const int info = call(address, "L", &n, a.data(), &lda);
  return info > 0 ? info - 1 : n;
}

template <class T>
Index Routines<T>::pivoted_cholesky(View<T> a, Real<T> least_pivot, std::span<Index> order) {
  static void* const address = find<T>("pstrf");
  const int n = to_int(a.rows());
  const int lda = leading(a);
  int rank = 0;
  std::vector<int> places(n);
  std::iota(places.begin(), places.end(), 1);
  std::vector<Real<T>> work(2 * a.rows());
  const BlasThreads threads;
  const int info =
      call(address, "L", &n, a.data(), &lda, places.data(), &rank, &least_pivot, work.data());
  check(std::min(info, 0), "pstrf");
  std::ranges::transform(places, order.begin(), [](int place) { return place - 1; });
  return rank;
}

template <class T>
void Routines<T>::invert_lower(View<T> a) {
  static void* const address = find<T>("trtri");
  const int n = to_int(a.rows());
  const int lda = leading(a);
  const BlasThreads threads;
  check(call(address, "L", "N", &n, a.data(), &lda), "trtri");
}

template struct Routines<float>;
template struct Routines<double>;
template struct Routines<std::complex<float>>;
template struct Routines<std::complex<double>>;

}  // namespace lowspan::detail::lapack
