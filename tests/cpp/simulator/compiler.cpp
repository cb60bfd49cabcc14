// NVRTC in name only: its output says what it is for. tests/python/devices runs the real
// one.

#include <nvrtc.h>

#include <algorithm>
#include <array>
#include <cstring>
#include <string>

struct _nvrtcProgram {  // NOLINT(bugprone-reserved-identifier): NVIDIA's name
  std::string target;
};

namespace {

constexpr std::array architectures{70, 75, 80, 90};

nvrtcResult size_of(nvrtcProgram program, const char* prefix, size_t* size) {
  *size = program->target.size() + 1;
  return program->target.starts_with(prefix) ? NVRTC_SUCCESS : NVRTC_ERROR_INVALID_PROGRAM;
}

nvrtcResult text_of(nvrtcProgram program, char* text) {
  std::memcpy(text, program->target.c_str(), program->target.size() + 1);
  return NVRTC_SUCCESS;
}

}  // namespace

nvrtcResult nvrtcVersion(int* major, int* minor) {
  *major = *minor = 0;
  return NVRTC_SUCCESS;
}

nvrtcResult nvrtcGetNumSupportedArchs(int* count) {
  *count = architectures.size();
  return NVRTC_SUCCESS;
}

nvrtcResult nvrtcGetSupportedArchs(int* list) {
  std::ranges::copy(architectures, list);
  return NVRTC_SUCCESS;
}

nvrtcResult nvrtcCreateProgram(nvrtcProgram* program, const char*, const char*, int,
                               const char* const*, const char* const*) {
  *program = new _nvrtcProgram;
  return NVRTC_SUCCESS;
}

nvrtcResult nvrtcDestroyProgram(nvrtcProgram* program) {
  delete *program;
  return NVRTC_SUCCESS;
}

nvrtcResult nvrtcCompileProgram(nvrtcProgram program, int count, const char* const* options) {
  for (int i = 0; i < count; ++i) {
    const std::string option = options[i];
    if (option.starts_with("--gpu-architecture="))
      program->target = option.substr(option.find('=') + 1);
  }
  return NVRTC_SUCCESS;
}

nvrtcResult nvrtcGetCUBINSize(nvrtcProgram program, size_t* size) {
  return size_of(program, "sm_", size);
}
nvrtcResult nvrtcGetPTXSize(nvrtcProgram program, size_t* size) {
  return size_of(program, "compute_", size);
}
nvrtcResult nvrtcGetProgramLogSize(nvrtcProgram program, size_t* size) {
  return size_of(program, "", size);
}
nvrtcResult nvrtcGetCUBIN(nvrtcProgram program, char* text) { return text_of(program, text); }
nvrtcResult nvrtcGetPTX(nvrtcProgram program, char* text) { return text_of(program, text); }
nvrtcResult nvrtcGetProgramLog(nvrtcProgram program, char* text) { return text_of(program, text); }
