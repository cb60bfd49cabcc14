#include "job/agreement.hpp"

#include <algorithm>
#include <iomanip>

#include "backend/host.hpp"
#include "comm/collectives.hpp"
#include "core/message.hpp"
#include "range/goal.hpp"

namespace lowspan::detail {

void require_same(Communicator* comm, const std::vector<Setting>& settings) {
  if (comm == nullptr || comm->size() == 1) return;
  std::vector<double> mine;
  mine.reserve(settings.size());
  for (const Setting& setting : settings) mine.push_back(setting.value);
  const std::vector<double> all = gather_over(*comm, mine);
  const auto shown = [](double value) {
    return value < 0 ? "not set" : message(std::setprecision(15), value);
  };
  for (std::size_t k = 0; k < all.size(); ++k) {
    const std::size_t which = k % mine.size();
    require(all[k] == all[which], settings[which].name,
            " must be the same on all processes, but is ", shown(all[which]), " on process 0 and ",
            shown(all[k]), " on process ", k / mine.size());
  }
}

Options agreed(Options options) {
  validate(options);
  Communicator* const comm = options.comm.get();
  if (comm == nullptr || comm->size() == 1) return options;

  require_same(comm, {{"rtol", options.rtol.value_or(-1)},
                      {"atol", options.atol.value_or(-1)},
                      {"variance", options.variance.value_or(-1)},
                      {"residual_tol", options.residual_tol.value_or(-1)},
                      {"rank", options.rank.value_or(-1)},
                      {"max_rank", options.max_rank.value_or(-1)},
                      {"norm", options.norm},
                      {"missing", options.missing},
                      {"scale", options.scale},
                      {"sampling", options.sampling},
                      {"power_iters", options.power_iters},
                      {"block_size", options.block_size.value_or(-1)},
                      {"seed", options.seed % (1ULL << 32)},
                      {"seed / 2^32", options.seed >> 32},
                      {"the kernels' vector width (see LOWSPAN_KERNEL)", vector_bytes()}});
  options.progress = [comm, mine = options.progress](const Progress& progress) {
    double cancels = mine && !mine(progress) ? 1 : 0;
    sum_over(*comm, {&cancels, 1});
    return cancels == 0;
  };
  return options;
}

}  // namespace lowspan::detail
