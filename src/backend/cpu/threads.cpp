#include "backend/cpu/threads.hpp"

#include <dlfcn.h>
#include <omp.h>
#include <pthread.h>

namespace lowspan::detail {
namespace {

using Pause = int (*)(omp_pause_resource_t);

/// The routine that ends the pool, from the runtime in use. That may be torch's, and the one in
/// torch 2.6 lacks it.
Pause find_pause() {
  Dl_info runtime{};
  if (dladdr(reinterpret_cast<const void*>(&omp_get_max_threads), &runtime) == 0) return nullptr;
  void* library = dlopen(runtime.dli_fname, RTLD_LAZY | RTLD_NOLOAD);
  if (library == nullptr) return nullptr;
  return reinterpret_cast<Pause>(dlsym(library, "omp_pause_resource_all"));
}

const Pause pause_pool = find_pause();
bool pool_is_lost = false;

// A forked child would wait forever for the pool's threads, so the pool ends before a fork. This
// is arranged on loading, since another library may start the pool before our first call.
[[maybe_unused]] const int fork_handlers = pthread_atfork(
    [] {
      if (pause_pool != nullptr) pause_pool(omp_pause_soft);
    },
    nullptr, [] { pool_is_lost = pause_pool == nullptr; });

}  // namespace

int thread_count(std::optional<int> requested) {
  if (pool_is_lost) return 1;
  return requested ? std::min(*requested, omp_get_num_procs()) : omp_get_max_threads();
}

}  // namespace lowspan::detail
