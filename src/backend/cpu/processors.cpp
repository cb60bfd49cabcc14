// How many threads this process should use.

#include <dlfcn.h>
#include <omp.h>
#include <pthread.h>

#include <cctype>
#include <cstdlib>
#include <string_view>

#include "backend/cpu/current.hpp"
#include "backend/cpu/scratch.hpp"
#include "core/control_group.hpp"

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

/// OpenMP's own choice, which is the affinity when it was loaded unless OMP_NUM_THREADS is set.
const int initial_setting = omp_get_max_threads();

/// The stack of a new thread: the system's default, or what OpenMP's variables ask for if that is
/// more. They give a number, and a unit that is K unless it is named.
std::size_t stack_bytes() {
  std::size_t bytes = 0;
  pthread_attr_t defaults;
  pthread_attr_init(&defaults);
  pthread_attr_getstacksize(&defaults, &bytes);
  pthread_attr_destroy(&defaults);
  for (const char* name : {"OMP_STACKSIZE", "GOMP_STACKSIZE"}) {
    const char* const text = std::getenv(name);
    if (text == nullptr) continue;
    char* unit = nullptr;
    const std::size_t number = std::strtoull(text, &unit, 10);
    while (*unit == ' ') ++unit;
    const std::size_t power = std::string_view("BKMG").find(static_cast<char>(std::toupper(*unit)));
    bytes = std::max(bytes, number << 10 * (power == std::string_view::npos ? 1 : power));
  }
  return bytes;
}

}  // namespace

bool has_room_for_threads(int count, std::size_t bytes_each) {
  static const std::size_t own_bytes = stack_bytes() + task_scratch_bytes;
  return has_room(count * (own_bytes + bytes_each));
}

int team_size(std::optional<int> requested) {
  // A nested team would start its threads anew for each loop.
  if (pool_is_lost || omp_in_parallel() != 0) return 1;
  const int setting = omp_get_max_threads();
  if (requested) return std::clamp(*requested, 1, std::max(setting, omp_get_num_procs()));
  // Libraries lower the setting by themselves, as torch does, but only a user raises it.
  if (setting > initial_setting || std::getenv("OMP_NUM_THREADS") != nullptr) return setting;
  static const int quota = ControlGroups().processors();
  return std::min({setting, omp_get_num_procs(), quota});
}

}  // namespace lowspan::detail
