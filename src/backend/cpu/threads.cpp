#include "backend/cpu/threads.hpp"

#include <omp.h>
#include <pthread.h>

namespace lowspan::detail {

int thread_count(std::optional<int> requested) {
  // A forked child would wait forever for the pool's threads, so the pool ends before a fork.
  [[maybe_unused]] static const int registered =
      pthread_atfork([] { omp_pause_resource_all(omp_pause_soft); }, nullptr, nullptr);
  return requested ? std::min(*requested, omp_get_num_procs()) : omp_get_max_threads();
}

}  // namespace lowspan::detail
