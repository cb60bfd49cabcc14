#include "backend/cuda/toolkit.hpp"

#include <algorithm>
#include <array>
#include <cstdlib>
#include <filesystem>
#include <map>

#include "backend/cuda/status.hpp"
#include "kernel_sources.hpp"

namespace lowspan::detail::cuda {
namespace {

/// Where an installed toolkit may be that the system's loader does not know.
std::vector<std::string> toolkit_folders(int major) {
  std::vector<std::string> folders;
  for (const char* variable : {"CUDA_HOME", "CUDA_PATH", "CONDA_PREFIX"}) {
    if (const char* root = std::getenv(variable))
      folders.insert(folders.end(), {message(root, "/lib64"), message(root, "/lib")});
  }
  folders.insert(folders.end(),
                 {message("/usr/local/cuda-", major, "/lib64"), "/usr/local/cuda/lib64"});
  return folders;
}

std::string blas_name(int major) { return message("libcublas.so.", major); }

void check_compiler(int status, const char* doing) { check_library("NVRTC", status, -1, doing); }

template <class Api>
std::string version_of(const char* name, const Api& api, int (*property)(int, int*)) {
  std::array<int, 3> parts{};
  for (int i = 0; i < 3; ++i) property(i, &parts[i]);
  return message(name, " ", parts[0], ".", parts[1], ".", parts[2], " from ", api.library.path());
}

struct Ranges {
  Ranges() {
    for (const char* name : {"libnvtx3interop.so.1", "libnvToolsExt.so.1"}) {
      try {
        const Library library(name, toolkit_folders(13));
        pop = library.find<int()>("nvtxRangePop");
        push = library.find<int(const char*)>("nvtxRangePushA");
        return;
      } catch (const DeviceError&) {
        pop = nullptr;
      }
    }
  }

  int (*push)(const char*) = nullptr;
  int (*pop)() = nullptr;
};

}  // namespace

Toolkit::Toolkit(int major)
    : major_(major),
      blas_{Library(blas_name(major), toolkit_folders(major))},
      compiler_{Library(message("libnvrtc.so.", major), toolkit_folders(major))} {
  int count = 0;
  check_compiler(compiler_.nvrtcGetNumSupportedArchs(&count), "count its architectures");
  architectures_.resize(count);
  check_compiler(compiler_.nvrtcGetSupportedArchs(architectures_.data()), "list its architectures");
  std::ranges::sort(architectures_);

  // NVRTC loads this by name alone, and so does not find it in a wheel.
  int minor = 0;
  check_compiler(compiler_.nvrtcVersion(&major, &minor), "tell its version");
  const std::filesystem::path builtins =
      std::filesystem::path(compiler_.library.path())
          .replace_filename(message("libnvrtc-builtins.so.", major, ".", minor));
  if (std::filesystem::exists(builtins)) static_cast<void>(Library(builtins));
}

const Toolkit& Toolkit::of(int major) {
  static std::mutex mutex;
  static auto& toolkits = *new std::map<int, const Toolkit*>;
  const std::lock_guard lock(mutex);
  const Toolkit*& toolkit = toolkits[major];
  if (toolkit == nullptr) toolkit = new Toolkit(major);
  return *toolkit;
}

const Toolkit& Toolkit::for_device(int driver_major, int architecture) {
  if (architecture < 70) throw DeviceError("has a compute capability below 7.0");
  if (driver_major < 12) throw DeviceError("has a driver that is older than CUDA 12");
  // CUDA 13 has dropped the architectures before 7.5.
  std::vector<int> majors{12};
  if (driver_major >= 13 && architecture >= 75) majors.insert(majors.begin(), 13);
  const int advised = majors.front();
  std::stable_partition(majors.begin(), majors.end(),
                        [](int major) { return Library::is_loaded(blas_name(major)); });
  std::string reasons;
  for (const int major : majors) {
    try {
      return of(major);
    } catch (const DeviceError& error) {
      reasons += message(reasons.empty() ? "" : "; ", error.what());
    }
  }
  throw DeviceError(message("needs cuBLAS and NVRTC, which `pip install \"lowspan[cuda", advised,
                            "]\"` brings (", reasons, ")"));
}

const SolverApi* Toolkit::solver() const {
  std::call_once(solver_sought_, [this] {
    try {
      solver_ = SolverApi{Library(message("libcusolver.so.", major_ - 1), toolkit_folders(major_))};
    } catch (const DeviceError& error) {
      solver_fault_ = error.what();
    }
  });
  return solver_ ? &*solver_ : nullptr;
}

std::string Toolkit::compile(int architecture) const {
  const auto above = std::ranges::upper_bound(architectures_, architecture);
  if (above == architectures_.begin())
    throw DeviceError(message("NVRTC ", major_, " cannot compile for sm_", architecture));
  const int known = *std::prev(above);
  const bool native = known == architecture;

  const std::array headers{kernel_sources::philox, kernel_sources::kernels};
  const std::array names{"backend/philox.h", "backend/device/kernels.h"};
  void* program = nullptr;
  check_compiler(compiler_.nvrtcCreateProgram(&program, kernel_sources::cuda, "kernels.cu",
                                              headers.size(), headers.data(), names.data()),
                 "read lowspan's kernels");
  const std::shared_ptr<void> owner(program,
                                    [this](void* done) { compiler_.nvrtcDestroyProgram(&done); });
  const auto output = [&](auto* size_of, auto* text_of) {
    std::size_t size = 0;
    check_compiler(size_of(program, &size), "size its output");
    std::string text(size, '\0');
    check_compiler(text_of(program, text.data()), "give its output");
    return text;
  };
  // Without contraction, every back end draws the same Gaussian numbers.
  const std::string target = message("--gpu-architecture=", native ? "sm_" : "compute_", known);
  const std::array options{target.c_str(), "--fmad=false"};
  if (compiler_.nvrtcCompileProgram(program, options.size(), options.data()) != 0) {
    throw DeviceError(
        message("NVRTC failed to compile lowspan's kernels: ",
                output(compiler_.nvrtcGetProgramLogSize, compiler_.nvrtcGetProgramLog).c_str()));
  }
  return native ? output(compiler_.nvrtcGetCUBINSize, compiler_.nvrtcGetCUBIN)
                : output(compiler_.nvrtcGetPTXSize, compiler_.nvrtcGetPTX);
}

std::vector<std::string> Toolkit::versions() const {
  int major = 0;
  int minor = 0;
  compiler_.nvrtcVersion(&major, &minor);
  const SolverApi* found = solver();
  return {version_of("cuBLAS", blas_, blas_.cublasGetProperty),
          found != nullptr ? version_of("cuSOLVER", *found, found->cusolverGetProperty)
                           : message("no cuSOLVER, so the host does its work: ", solver_fault_),
          message("NVRTC ", major, ".", minor, " from ", compiler_.library.path())};
}

void push_range(const char* name) {
  if (loaded<Ranges>().push != nullptr) loaded<Ranges>().push(name);
}

void pop_range() {
  if (loaded<Ranges>().push != nullptr) loaded<Ranges>().pop();
}

}  // namespace lowspan::detail::cuda
