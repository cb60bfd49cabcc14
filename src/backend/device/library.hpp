#pragma once

#include <string>
#include <type_traits>
#include <vector>

namespace lowspan::detail {

/// A shared library that is looked for on first use, so that lowspan runs where it is missing.
class Library {
 public:
  /// Takes the copy that the process has loaded, or else the first that is found in
  /// LD_LIBRARY_PATH, in `package_folders()`, by the system's loader or in `last_folders`. Throws
  /// DeviceError if there is none.
  explicit Library(const std::string& name, const std::vector<std::string>& last_folders = {});

  static bool is_loaded(const std::string& name);
  std::string path() const;

  template <class Function>
  Function* find(const char* name) const {
    return reinterpret_cast<Function*>(address_of(name, true));
  }
  template <class Function>
  Function* find_or_null(const char* name) const {
    return reinterpret_cast<Function*>(address_of(name, false));
  }

 private:
  void* address_of(const char* name, bool required) const;

  void* handle_;
};

/// Where Python's packages keep libraries. It is set once, before any device is used.
std::vector<std::string>& package_folders();

/// A struct of imported functions. A failure to load it is not remembered.
template <class Api>
const Api& loaded() {
  static const Api api;
  return api;
}

}  // namespace lowspan::detail

// The back ends list what they use of each library, so that they build without its headers.
// tests/cpp/declarations/ holds the lists against those headers.
#define LOWSPAN_IMPORT(name, ...) \
  std::add_pointer_t<__VA_ARGS__> name = library.find<__VA_ARGS__>(#name);
#define LOWSPAN_IMPORT_IF_PRESENT(name, ...) \
  std::add_pointer_t<__VA_ARGS__> name = library.find_or_null<__VA_ARGS__>(#name);
#define LOWSPAN_CONSTANT(name, vendors_name, value) inline constexpr int name = value;
