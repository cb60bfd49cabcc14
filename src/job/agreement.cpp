#include "job/agreement.hpp"

#include <iomanip>

#include "backend/host.hpp"
#include "comm/collectives.hpp"
#include "core/keywords.hpp"
#include "core/message.hpp"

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

  std::vector<Setting> settings;
  for_each_keyword([&](auto member, const Keyword& keyword) {
    const std::optional value = options.*member;
    if constexpr (requires { static_cast<double>(*value); }) {
      if (keyword.agreed) settings.emplace_back(keyword.name, value ? double(*value) : -1);
    }
  });
  // A double does not hold the lowest bits of a large seed.
  settings.emplace_back("seed % 2^32", options.seed % (1ULL << 32));
  settings.emplace_back("the kernels' vector width (see LOWSPAN_KERNEL)", vector_bytes());
  require_same(comm, settings);
  options.progress = [comm, mine = options.progress](const Progress& progress) {
    double cancels = mine && !mine(progress) ? 1 : 0;
    sum_over(*comm, {&cancels, 1});
    return cancels == 0;
  };
  return options;
}

}  // namespace lowspan::detail
