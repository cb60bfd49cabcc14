find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(nanobind CONFIG REQUIRED)

nanobind_add_module(_core NOSTRIP NB_SUPPRESS_WARNINGS
  bindings/communicator.cpp
  bindings/devices.cpp
  bindings/factorizations.cpp
  bindings/inputs.cpp
  bindings/interpreter.cpp
  bindings/module.cpp
  bindings/moments.cpp
  bindings/options.cpp
  bindings/scipy_lapack.cpp
  bindings/streams.cpp
  bindings/team.cpp)
target_link_libraries(_core PRIVATE lowspan_core)
target_compile_definitions(_core PRIVATE LOWSPAN_VERSION="${PROJECT_VERSION}")
# A process may also hold the C++ library, whose LAPACK is another.
target_link_options(_core PRIVATE LINKER:--exclude-libs,ALL)
target_sources(_core PRIVATE old_glibc.cpp)
set_source_files_properties(old_glibc.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
target_link_options(_core PRIVATE LINKER:--wrap=hypot)
install(TARGETS _core LIBRARY DESTINATION lowspan)
