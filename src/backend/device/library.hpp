#pragma once

#include <dlfcn.h>

#include "core/message.hpp"
#include "lowspan/errors.hpp"

namespace lowspan::detail {

/// A shared library that is looked for on first use, so that lowspan runs where it is missing.
class Library {
 public:
  explicit Library(const std::string& name) : handle_(dlopen(name.c_str(), RTLD_NOW | RTLD_LOCAL)) {
    if (handle_ == nullptr) throw DeviceError(dlerror());
  }

  template <class Function>
  Function* find(const char* name) const {
    void* address = dlsym(handle_, name);
    if (address == nullptr) throw DeviceError(message(dlerror(), "; that library is too old"));
    return reinterpret_cast<Function*>(address);
  }

 private:
  void* handle_;
};

/// A struct of imported functions. A failure to load it is not remembered.
template <class Api>
const Api& loaded() {
  static const Api api;
  return api;
}

}  // namespace lowspan::detail

// Declares a member that points to the function `name` in the member `library`. Headers may map a
// name to a versioned one, so it is expanded before it is quoted.
#define LOWSPAN_STRING(name) #name
#define LOWSPAN_IMPORT(name) \
  decltype(::name)* name = library.find<decltype(::name)>(LOWSPAN_STRING(name))
