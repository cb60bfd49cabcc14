#include "backend/lapack/blas_threads.hpp"

#include <dlfcn.h>
#include <omp.h>
#include <pthread.h>

#include <algorithm>
#include <atomic>
#include <mutex>
#include <string>
#include <utility>

#include "backend/cpu/current.hpp"
#include "backend/lapack/lapack.hpp"
#include "core/message.hpp"
#include "lowspan/errors.hpp"

namespace lowspan::detail::lapack {
namespace {

/// Below this order, threads gain less in LAPACK than their spinning costs afterwards.
constexpr Index threaded_order = 700;

/// What OpenBLAS maps for each thread that is in it, with a megabyte to spare: its BUFFER_SIZE in
/// SciPy's wheels, and the largest default of other builds.
constexpr std::size_t scipy_buffer_bytes = 33 << 20;
constexpr std::size_t usual_buffer_bytes = 129 << 20;

/// OpenBLAS ends its threads before a fork, and starts them again when their count is next set.
std::atomic<bool> has_forked = false;
[[maybe_unused]] const int fork_handler =
    pthread_atfork([] { has_forked = true; }, nullptr, nullptr);

[[noreturn]] void refuse(const char* what) {
  throw OutOfMemory(message("there is no room for OpenBLAS's ", what,
                            "; raise the limit on the process's memory (ulimit -v or -d)"));
}

/// The buffers of an OpenBLAS, and its count of threads if it has a pool of its own. Both are
/// shared by the whole process.
class OpenBlasPool {
 public:
  static OpenBlasPool& instance() {
    static OpenBlasPool pool;
    return pool;
  }

  /// Returns the threads that there is memory for. In the pool, calls that overlap get one each.
  int enter(int threads) {
    if (buffer_bytes_ == 0) return threads;
    const std::lock_guard lock(mutex_);
    require_buffer();
    if (has_forked && set_ != nullptr && !has_room_for_threads(get_() - 1)) refuse("threads");
    has_forked = false;
    if (threads > 1 && !has_room_for_threads(threads + calls_, buffer_bytes_)) threads = 1;
    ++calls_;
    if (set_ == nullptr) return threads;
    if (calls_ == 1) outside_ = get_();
    set_(calls_ == 1 ? std::min(threads, outside_) : 1);
    return threads;
  }

  void leave() {
    if (buffer_bytes_ == 0) return;
    const std::lock_guard lock(mutex_);
    if (--calls_ == 0 && set_ != nullptr) set_(outside_);
  }

 private:
  OpenBlasPool() {
    Dl_info info;
    if (dladdr(routine("dgesdd"), &info) == 0) return;
    void* library = dlopen(info.dli_fname, RTLD_LAZY | RTLD_NOLOAD);
    for (const std::string prefix : {"scipy_openblas_", "openblas_"}) {
      const auto find = [&](const char* name) { return dlsym(library, (prefix + name).c_str()); };
      const auto parallel = reinterpret_cast<int (*)()>(find("get_parallel"));
      if (parallel == nullptr) continue;
      buffer_bytes_ = prefix == "openblas_" ? usual_buffer_bytes : scipy_buffer_bytes;
      // A build for OpenMP answers 2, and follows OpenMP's setting.
      if (parallel() != 1) return;
      get_ = reinterpret_cast<int (*)()>(find("get_num_threads"));
      set_ = reinterpret_cast<void (*)(int)>(find("set_num_threads"));
      return;
    }
  }

  /// OpenBLAS keeps a buffer once it has one, so only the first call and those that overlap need
  /// room.
  void require_buffer() {
    if (has_buffer_ && calls_ == 0) return;
    if (!has_room((calls_ + 1) * buffer_bytes_)) refuse("buffer");
    if (!std::exchange(has_buffer_, true)) take_buffer();
  }

  /// Not every routine takes the buffer, but a Cholesky factorization of any order does.
  static void take_buffer() {
    using Cholesky = void (*)(const char*, const int*, double*, const int*, int*, std::size_t);
    const int order = 1;
    double entry = 1;
    int info = 0;
    reinterpret_cast<Cholesky>(routine("dpotrf"))("L", &order, &entry, &order, &info, 1);
  }

  std::mutex mutex_;
  /// It stays zero for another BLAS.
  std::size_t buffer_bytes_ = 0;
  bool has_buffer_ = false;
  int calls_ = 0;
  int outside_ = 1;
  int (*get_)() = nullptr;
  void (*set_)(int) = nullptr;
};

}  // namespace

int threads_for(Index order) { return order < threaded_order ? 1 : lapack_threads(); }

// OpenMP's setting is the calling thread's own, and none of the caller's code runs meanwhile.
BlasThreads::BlasThreads(int threads) : openmp_setting_(omp_get_max_threads()) {
  omp_set_num_threads(OpenBlasPool::instance().enter(threads));
}

BlasThreads::~BlasThreads() {
  omp_set_num_threads(openmp_setting_);
  OpenBlasPool::instance().leave();
}

}  // namespace lowspan::detail::lapack
