#include "backend/lapack/lapack.hpp"

#include <algorithm>
#include <climits>
#include <functional>
#include <memory>
#include <numeric>
#include <string>
#include <tuple>
#include <vector>

#include "backend/interrupts.hpp"
#include "backend/lapack/blas_threads.hpp"
#include "core/memory.hpp"
#include "core/message.hpp"

namespace lowspan::detail::lapack {
namespace {

/// The slowest routine, the complex SVD, takes about half a second of one core at this order.
constexpr Index least_long_order = 600;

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

/// An array that a routine overwrites, and whether it reads it first.
template <class T>
struct Array {
  View<T> view;
  bool is_read;
};

template <class T>
Array<T> changed(View<T> a) {
  return {a, true};
}

template <class T>
Array<T> written(View<T> a) {
  return {a, false};
}

template <class T>
View<T> column(std::span<T> x) {
  return {x.data(), std::ssize(x), 1};
}

template <class T>
void copy_columns(View<T> from, View<T> to) {
  for (Index j = 0; j < from.cols(); ++j) std::copy_n(&from(0, j), from.rows(), &to(0, j));
}

template <class T>
Matrix<T> stand_in(Array<T> a) {
  Matrix<T> copy = host_matrix<T>(a.view.rows(), a.view.cols());
  if (a.is_read) copy_columns<T>(a.view, copy);
  return copy;
}

/// Returns `routine(views...)`. LAPACK cannot be interrupted, so a long routine runs aside, on
/// arrays of its own that may outlive the caller's.
template <class Routine, class... T>
int interruptibly(Index order, Routine routine, Array<T>... arrays) {
  if (order < least_long_order || !Interrupts::are_possible()) return routine(arrays.view...);
  const auto info = std::make_shared<int>();
  const std::tuple copies{stand_in(arrays)...};
  run_aside([=] { *info = std::apply(routine, copies); });
  std::apply([&](const Matrix<T>&... copy) { (copy_columns<T>(copy, arrays.view), ...); }, copies);
  return *info;
}

int stedc(int threads, View<double> diagonal, View<double> subdiagonal, View<double> z) {
  static void* const address = routine("dstedc");
  const Index order = z.rows();
  const int n = to_int(order);
  const int ldz = leading(z);
  const int lwork = to_int(order * order + 4 * order + 1);
  const int liwork = to_int(5 * order + 3);
  const Matrix<double> work = host_matrix<double>(lwork, 1);
  std::vector<int> iwork(liwork);
  const BlasThreads limit(threads);
  return call(address, "I", &n, diagonal.data(), subdiagonal.data(), z.data(), &ldz, work.data(),
              &lwork, iwork.data(), &liwork);
}

template <class T>
int gesdd(int threads, View<T> a, View<T> u, View<Real<T>> s, View<T> vh) {
  static void* const address = find<T>("gesdd");
  const Index order = a.rows();
  const int n = to_int(order);
  const int lda = leading(a);
  const int ldu = leading(u);
  const int ldv = leading(vh);
  const int lwork = to_int(5 * order * order + 160 * order + 8192);
  const Matrix<T> work = host_matrix<T>(lwork, 1);
  std::vector<int> iwork(8 * order);
  const Matrix<Real<T>> rwork = host_matrix<Real<T>>(is_complex<T> ? lwork : 0, 1);
  const BlasThreads limit(threads);
  if constexpr (is_complex<T>) {
    return call(address, "S", &n, &n, a.data(), &lda, s.data(), u.data(), &ldu, vh.data(), &ldv,
                work.data(), &lwork, rwork.data(), iwork.data());
  } else {
    return call(address, "S", &n, &n, a.data(), &lda, s.data(), u.data(), &ldu, vh.data(), &ldv,
                work.data(), &lwork, iwork.data());
  }
}

template <class T>
int potrf(View<T> a) {
  static void* const address = find<T>("potrf");
  const int n = to_int(a.rows());
  const int lda = leading(a);
  const BlasThreads limit(1);
  return call(address, "L", &n, a.data(), &lda);
}

template <class T>
int pstrf(Real<T> least_pivot, View<T> a, View<int> places, View<int> rank) {
  static void* const address = find<T>("pstrf");
  const int n = to_int(a.rows());
  const int lda = leading(a);
  std::vector<Real<T>> work(2 * a.rows());
  const BlasThreads limit(1);
  return call(address, "L", &n, a.data(), &lda, places.data(), rank.data(), &least_pivot,
              work.data());
}

template <class T>
int trtri(View<T> a) {
  static void* const address = find<T>("trtri");
  const int n = to_int(a.rows());
  const int lda = leading(a);
  const BlasThreads limit(1);
  return call(address, "L", "N", &n, a.data(), &lda);
}

}  // namespace

void tridiagonal_values(std::span<double> diagonal, std::span<double> subdiagonal) {
  static void* const address = routine("dsterf");
  const int n = to_int(std::ssize(diagonal));
  check(call(address, &n, diagonal.data(), subdiagonal.data()), "sterf");
}

void tridiagonal_vectors(std::span<double> diagonal, std::span<double> subdiagonal,
                         View<double> z) {
  check(interruptibly(z.rows(), std::bind_front(stedc, threads_for(z.rows())),
                      changed(column(diagonal)), changed(column(subdiagonal)), written(z)),
        "stedc");
}

template <class T>
void Routines<T>::svd(View<T> a, View<T> u, std::span<Real<T>> s, View<T> vh) {
  if (a.empty()) return;
  check(interruptibly(a.rows(), std::bind_front(gesdd<T>, threads_for(a.rows())), changed(a),
                      written(u), written(column(s)), written(vh)),
        "gesdd");
}

template <class T>
Index Routines<T>::cholesky(View<T> a) {
  const int info = interruptibly(a.rows(), potrf<T>, changed(a));
  return info > 0 ? info - 1 : a.rows();
}

template <class T>
Index Routines<T>::pivoted_cholesky(View<T> a, Real<T> least_pivot, std::span<Index> order) {
  int rank = 0;
  std::vector<int> places(a.rows());
  std::iota(places.begin(), places.end(), 1);
  const int info = interruptibly(a.rows(), std::bind_front(pstrf<T>, least_pivot), changed(a),
                                 changed(column<int>(places)), changed(View<int>(&rank, 1, 1)));
  check(std::min(info, 0), "pstrf");
  std::ranges::transform(places, order.begin(), [](int place) { return place - 1; });
  return rank;
}

template <class T>
void Routines<T>::invert_lower(View<T> a) {
  check(interruptibly(a.rows(), trtri<T>, changed(a)), "trtri");
}

template struct Routines<float>;
template struct Routines<double>;
template struct Routines<std::complex<float>>;
template struct Routines<std::complex<double>>;

}  // namespace lowspan::detail::lapack
