#include "backend/devices.hpp"

#include <nanobind/stl/string.h>
#include <nanobind/stl/vector.h>

#include "backend/cuda/toolkit.hpp"
#include "backend/device/stream_pool.hpp"
#include "bindings.hpp"

namespace lowspan::python {

void bind_devices(nb::module_& module) {
  using Released = nb::call_guard<WithoutGil>;
  module.def("devices", devices, Released(), "What can run here, such as ['cpu', 'opencl:0'].");
  module.def("release_device_memory", release_device_memory, Released(),
             "Frees the streams, handles and memory that lowspan keeps on devices between calls.");
  module.def("describe_device", describe_device, Released());
  module.def("candidate_devices", detail::candidate_devices, Released());
  module.def("device_versions", detail::device_versions, Released());
  module.def("set_package_folders", [](std::vector<std::string> folders) {
    detail::package_folders() = std::move(folders);
  });
  detail::free_foreign_caches() = [] {
    const WithGil held;
    call_python(nb::module_::import_("lowspan._gpu").attr("free_cached_memory"));
  };

  // What can be tried of CUDA's libraries with no device.
  using detail::cuda::Toolkit;
  module.def("cuda_versions", [](int major) { return Toolkit::of(major).versions(); });
  module.def("cuda_architectures", [](int major) { return Toolkit::of(major).architectures(); });
  module.def("compile_cuda_kernels", [](int major, int architecture) {
    const std::string image = Toolkit::of(major).compile(architecture);
    return nb::bytes(image.data(), image.size());
  });
}

}  // namespace lowspan::python
