#include "lowspan/report.hpp"

namespace lowspan {

std::string_view to_string(Status status) {
  switch (status) {
    case Status::converged:
      return "converged";
    case Status::max_rank:
      return "max_rank";
    case Status::rounding_floor:
      return "rounding_floor";
    case Status::cancelled:
      return "cancelled";
    case Status::truncated:
      return "truncated";
  }
  return "unknown";
}

}  // namespace lowspan
