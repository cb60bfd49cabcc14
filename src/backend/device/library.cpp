#include "backend/device/library.hpp"

#include <dlfcn.h>
#include <link.h>

#include <cstdlib>
#include <filesystem>
#include <sstream>

#include "core/message.hpp"
#include "lowspan/errors.hpp"

namespace lowspan::detail {
namespace {

constexpr int load_flags = RTLD_NOW | RTLD_LOCAL;

void* load_from(const std::vector<std::string>& folders, const std::string& name) {
  for (const std::string& folder : folders) {
    const std::filesystem::path path = std::filesystem::path(folder) / name;
    std::error_code ignored;
    if (folder.empty() || !std::filesystem::exists(path, ignored)) continue;
    if (void* handle = dlopen(path.c_str(), load_flags)) return handle;
  }
  return nullptr;
}

std::vector<std::string> library_path() {
  const char* variable = std::getenv("LD_LIBRARY_PATH");
  std::istringstream text(variable == nullptr ? "" : variable);
  std::vector<std::string> folders;
  for (std::string folder; std::getline(text, folder, ':');) folders.push_back(folder);
  return folders;
}

}  // namespace

std::vector<std::string>& package_folders() {
  static std::vector<std::string> folders;
  return folders;
}

// A package's copy goes before the system's, since torch may need just that version later on.
Library::Library(const std::string& name, const std::vector<std::string>& last_folders)
    : handle_(dlopen(name.c_str(), load_flags | RTLD_NOLOAD)) {
  if (handle_ == nullptr) handle_ = load_from(library_path(), name);
  if (handle_ == nullptr) handle_ = load_from(package_folders(), name);
  if (handle_ == nullptr) handle_ = dlopen(name.c_str(), load_flags);
  if (handle_ != nullptr) return;
  const std::string reason = dlerror();
  handle_ = load_from(last_folders, name);
  if (handle_ == nullptr) throw DeviceError(reason);
}

bool Library::is_loaded(const std::string& name) {
  return dlopen(name.c_str(), load_flags | RTLD_NOLOAD) != nullptr;
}

std::string Library::path() const {
  link_map* map = nullptr;
  if (dlinfo(handle_, RTLD_DI_LINKMAP, static_cast<void*>(&map)) != 0) return "";
  return std::filesystem::path(map->l_name).lexically_normal();
}

void* Library::address_of(const char* name, bool required) const {
  void* address = dlsym(handle_, name);
  if (address == nullptr && required)
    throw DeviceError(message(path(), " has no ", name, "; that library is too old"));
  return address;
}

}  // namespace lowspan::detail
