#include "stream/budget.hpp"

#include <algorithm>
#include <cmath>

#include "core/keywords.hpp"
#include "core/message.hpp"
#include "core/scalar.hpp"

namespace lowspan::detail {
namespace {

/// Truncations spend this share of the squared tolerance as it accrues. More would save time, and
/// loosen the bound; `make bench BENCH=streams` shows both.
constexpr double steady_share = 0.25;
/// Beyond that, each takes a fraction of what is left of this share, which so never runs out.
constexpr double reserve_share = 0.35;
/// Noise may take up to this share, if its values are this many times below the last needed one.
constexpr double noise_share = 0.95;
constexpr double noise_gap = 4;

/// The rows beyond a rank keep directions that may lead later, and make the bound tight.
Index with_spare_rows(Index rank) { return 2 * std::min(rank, Index{1} << 40) + 16; }

}  // namespace

double root_difference(double a, double b) { return a > b ? a * std::sqrt(1 - square(b / a)) : 0; }

StreamTarget StreamTarget::of(const Options& options, bool centres) {
  validate(options);
  const auto refuse = [](bool given, const char* name) {
    require(!given, "a stream cannot take ", name);
  };
  refuse(options.norm != Norm::frobenius, "the spectral norm");
  refuse(!options.device.empty() && options.device != "cpu", "a device");
  refuse(options.comm != nullptr, "comm; merge the processes' streams instead");
  refuse(options.residual_tol.has_value(), "residual_tol");
  refuse(options.center, "center among its options; give it as the next argument");
  refuse(options.scale || options.missing != Missing::raise,
         "scale or missing, which would need all rows first");
  return {.rtol = options.variance ? std::sqrt(1 - *options.variance) : options.rtol,
          .atol = options.atol,
          .rank = options.rank,
          .max_rank = options.max_rank,
          .centres = centres,
          .seed = options.seed};
}

double StreamTarget::tolerance(double norm) const {
  return std::max(atol.value_or(0), std::min(rtol.value_or(0), 2.0) * norm);
}

std::optional<Index> StreamTarget::kept_rows() const {
  if (const auto most = rank ? rank : max_rank) return with_spare_rows(*most);
  return std::nullopt;
}

Index StreamTarget::capacity(Index cols, Index kept) const {
  if (buffer_rows > 0) return buffer_rows;
  constexpr Index least_entries = Index{1} << 16;
  constexpr Index most_entries = Index{1} << 22;
  cols = std::max<Index>(cols, 1);
  Index rows = std::min(std::max(8 * cols, least_entries / cols), most_entries / cols);
  if (max_rank) rows = std::min(rows, std::max(4 * kept_rows().value_or(0), least_entries / cols));
  return std::max({rows, kept + kept / 2, Index{32}});
}

// A row costs n² flops in a Gram matrix, and about (20·kept + 100)·n in a search.
bool StreamTarget::prefers_gram(Index cols, Index kept) const {
  return cols <= capacity(cols, kept) && cols <= std::max<Index>(1024, 20 * kept + 100);
}

void Ledger::join(const Ledger& other) {
  fresh_rows += rows == 0 ? other.rows : std::min(rows, other.rows);
  rows += other.rows;
  fresh_rows = std::min(fresh_rows, rows);
  // The two sides have different rows, so their errors add in squares.
  for (double Ledger::* term : {&Ledger::norm, &Ledger::lost, &Ledger::noise, &Ledger::gram_error,
                                &Ledger::rounding, &Ledger::tail})
    this->*term = std::hypot(this->*term, other.*term);
  is_single = is_single && other.is_single;
}

double Ledger::output_rounding() const {
  return (32 * eps<double> + (is_single ? 4 * eps<float> : 0)) * norm;
}

double Ledger::bound(double residual) const {
  return std::hypot(residual, lost, gram_error) + rounding + output_rounding();
}

double Ledger::less_rounding(double tolerance) const {
  return std::max(tolerance * (1 - 1e-9) - rounding - output_rounding(), output_rounding() / 8);
}

double Ledger::room(double tolerance) const {
  return std::max(root_difference(less_rounding(tolerance), std::hypot(lost, gram_error)),
                  output_rounding() / 8);
}

// A relative tolerance grows with the rows, and so does an absolute one that is shared among a
// known number. Otherwise there may be any number of rows to come, and it is spent slowly.
double Ledger::accrued(const StreamTarget& target) const {
  const double done = target.expected_rows > 0
                          ? static_cast<double>(rows) / static_cast<double>(target.expected_rows)
                          : 0;
  return less_rounding(std::max(std::min(target.rtol.value_or(0), 2.0) * norm,
                                target.atol.value_or(0) * std::sqrt(std::min(done, 1.0))));
}

double Ledger::allowance(const StreamTarget& target) const {
  const auto left = [this](double share, double tolerance) {
    return root_difference(std::sqrt(share) * root_difference(tolerance, noise),
                           root_difference(lost, noise));
  };
  const double fraction =
      static_cast<double>(fresh_rows) / static_cast<double>(std::max<Index>(2 * rows, 1));
  const double unshared = target.expected_rows > 0 ? 0 : less_rounding(target.atol.value_or(0));
  return std::max({left(steady_share, accrued(target)),
                   std::sqrt(fraction) * left(reserve_share, accrued(target)),
                   std::sqrt(fraction / 8) * left(reserve_share, unshared),
                   output_rounding() / 64});
}

std::optional<Index> Ledger::rows_above_noise(const StreamTarget& target,
                                              std::span<const double> values, double error,
                                              double share) const {
  const double tolerance = std::sqrt(noise_share) * accrued(target);
  const double allowed = std::min(root_difference(tolerance, lost), share * tolerance);
  Index needed = std::ssize(values);
  while (needed > 0 && (error = std::hypot(error, values[needed - 1])) <= allowed) --needed;
  const Index count = with_spare_rows(needed);
  if (needed == 0 || count > std::ssize(values) ||
      values[needed - 1] < noise_gap * values[count - 1])
    return std::nullopt;
  return count;
}

// At a fixed rank the smallest kept value has to stay accurate too, so less is allowed.
bool Ledger::bears_gram_error(const StreamTarget& target, double more) const {
  const double limit = target.rank ? 1e-3 * tail : 0.1 * less_rounding(target.tolerance(norm));
  return norm > 1e-100 && norm < 1e100 && std::hypot(gram_error, more) <= limit;
}

}  // namespace lowspan::detail
