#include "core/keywords.hpp"

#include <cmath>

#include "core/message.hpp"

namespace lowspan::detail {

void validate(const Options& options) {
  const bool tolerance = options.rtol || options.atol || options.variance;
  require(tolerance || options.rank, "give a tolerance (rtol, atol or variance) or a rank");
  require(!tolerance || !options.rank,
          "rank fixes the rank, and cannot go with rtol, atol or variance; use max_rank to cap it");
  const double share = options.variance.value_or(1);
  require(share > 0 && share <= 1, "variance is ", share,
          ", but must be a share above 0 and at most 1");
  require(!options.variance || (!options.rtol && options.norm == Norm::frobenius),
          "variance sets rtol in the Frobenius norm, and cannot go with rtol or the spectral norm");
  for_each_keyword([&](auto member, const Keyword& keyword) {
    const std::optional value = options.*member;
    if constexpr (std::is_signed_v<typename decltype(value)::value_type>) {
      require(!value || (*value >= keyword.least && std::isfinite(*value)), keyword.name, " is ",
              value.value_or(0), ", but must be finite and at least ", keyword.least);
    }
  });
  if (options.rank && options.max_rank) {
    require(*options.rank <= *options.max_rank, "rank is ", *options.rank,
            ", but must not exceed max_rank, which is ", *options.max_rank);
  }
}

}  // namespace lowspan::detail
