#include "backend/lapack/blas_threads.hpp"

#include <dlfcn.h>
#include <omp.h>

#include <algorithm>
#include <mutex>
#include <string>

#include "backend/cpu/current.hpp"
#include "backend/lapack/lapack.hpp"

namespace lowspan::detail::lapack {
namespace {

/// Below this order, threads gain less in LAPACK than their spinning costs afterwards.
constexpr Index threaded_order = 700;

/// The count of an OpenBLAS that has a pool of its own. That is one setting for the whole process.
class OpenBlasPool {
 public:
  static OpenBlasPool& instance() {
    static OpenBlasPool pool;
    return pool;
  }

  /// Calls that overlap get one thread each.
  void enter(int threads) {
    if (set_ == nullptr) return;
    const std::lock_guard lock(mutex_);
    if (calls_++ == 0) outside_ = get_();
    set_(calls_ == 1 ? std::min(threads, outside_) : 1);
  }

  void leave() {
    if (set_ == nullptr) return;
    const std::lock_guard lock(mutex_);
    if (--calls_ == 0) set_(outside_);
  }

 private:
  OpenBlasPool() {
    Dl_info info;
    if (dladdr(routine("dgesdd"), &info) == 0) return;
    void* library = dlopen(info.dli_fname, RTLD_LAZY | RTLD_NOLOAD);
    for (const std::string prefix : {"scipy_openblas_", "openblas_"}) {
      const auto find = [&](const char* name) { return dlsym(library, (prefix + name).c_str()); };
      const auto parallel = reinterpret_cast<int (*)()>(find("get_parallel"));
      // A build for OpenMP answers 2, and follows OpenMP's setting.
      if (parallel == nullptr || parallel() != 1) continue;
      get_ = reinterpret_cast<int (*)()>(find("get_num_threads"));
      set_ = reinterpret_cast<void (*)(int)>(find("set_num_threads"));
      return;
    }
  }

  std::mutex mutex_;
  int calls_ = 0;
  int outside_ = 1;
  int (*get_)() = nullptr;
  void (*set_)(int) = nullptr;
};

}  // namespace

// OpenMP's setting is the calling thread's own, and none of the caller's code runs meanwhile.
BlasThreads::BlasThreads(Index order) : openmp_setting_(omp_get_max_threads()) {
  const int threads = order < threaded_order ? 1 : lapack_threads();
  OpenBlasPool::instance().enter(threads);
  omp_set_num_threads(threads);
}

BlasThreads::~BlasThreads() {
  omp_set_num_threads(openmp_setting_);
  OpenBlasPool::instance().leave();
}

}  // namespace lowspan::detail::lapack
