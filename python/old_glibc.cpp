// hypot is the only function that the module would take from glibc 2.35. The linker sends its calls
// here, to the version that every glibc has, so that a wheel also loads on glibc 2.34 (RHEL 9).

#include <cmath>

// NOLINTBEGIN(bugprone-reserved-identifier, readability-identifier-naming)
extern "C" {
double __real_hypot(double x, double y);
#if defined(__GLIBC__) && defined(__x86_64__)
__asm__(".symver __real_hypot, hypot@GLIBC_2.2.5");
#endif
double __wrap_hypot(double x, double y) { return __real_hypot(x, y); }
}
// NOLINTEND(bugprone-reserved-identifier, readability-identifier-naming)
