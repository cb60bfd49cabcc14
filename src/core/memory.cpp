#include "core/memory.hpp"

#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

#include <cstdint>
#include <cstdlib>

#include "core/control_group.hpp"
#include "core/message.hpp"
#include "lowspan/errors.hpp"

namespace lowspan::detail {
namespace {

constexpr std::size_t cache_line = 64;

[[noreturn]] void refuse(double bytes) {
  throw OutOfMemory(message("cannot allocate ", bytes / 1e9,
                            " GB of memory; loosen the tolerance, or set max_rank"));
}

std::size_t installed_memory() {
  static const std::size_t bytes = std::min(static_cast<std::size_t>(sysconf(_SC_PHYS_PAGES)) *
                                                static_cast<std::size_t>(sysconf(_SC_PAGESIZE)),
                                            ControlGroups().memory());
  return bytes;
}

/// The least of the limits that the process itself has on its memory.
std::size_t own_limit() {
  std::size_t least = SIZE_MAX;
  for (const auto resource : {RLIMIT_AS, RLIMIT_DATA}) {
    rlimit limit{};
    if (getrlimit(resource, &limit) == 0 && limit.rlim_cur != RLIM_INFINITY)
      least = std::min<std::size_t>(least, limit.rlim_cur);
  }
  return least;
}

}  // namespace

std::size_t matrix_bytes(Index rows, Index cols, std::size_t element_size) {
  const double bytes =
      static_cast<double>(rows) * static_cast<double>(cols) * static_cast<double>(element_size);
  if (bytes > 0x1p62) refuse(bytes);
  return static_cast<std::size_t>(rows * cols) * element_size;
}

std::size_t memory_limit() { return std::min(installed_memory(), own_limit()); }

bool has_room(std::size_t bytes) {
  if (bytes == 0 || own_limit() == SIZE_MAX) return true;
  void* const trial = mmap(nullptr, bytes, PROT_READ | PROT_WRITE,
                           MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  return trial != MAP_FAILED && munmap(trial, bytes) == 0;
}

// An overcommitting kernel would grant it and kill the process later.
void require_memory(std::size_t bytes) {
  if (bytes > installed_memory()) refuse(static_cast<double>(bytes));
}

std::shared_ptr<void> allocate_host_bytes(std::size_t bytes) {
  require_memory(bytes);
  const bool huge = bytes >= huge_page;
  void* memory = nullptr;
  if (posix_memalign(&memory, huge ? huge_page : cache_line, std::max(bytes, cache_line)) != 0) {
    refuse(static_cast<double>(bytes));
  }
#ifdef MADV_HUGEPAGE
  // First touches of small pages cost as much as the narrow products that fill them.
  if (huge) madvise(memory, bytes, MADV_HUGEPAGE);
#endif
  return {memory, std::free};
}

}  // namespace lowspan::detail
