#include "decompose/route.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace lowspan::detail {
namespace {

// LAPACK's dense eigensolver and SVD take as long as this many product flops times the order cubed.
constexpr double eigh_weight = 18;
constexpr double svd_weight = 50;
/// A basis ends about this much larger than the rank that it is trimmed to.
constexpr double oversampling = 1.5;

double basis_cost(const Route& route, double k) {
  // Sparse products wait for memory, at each entry of A and of the panels.
  const double products =
      route.sparse ? 60 * route.entries + 250 * (route.m + route.n) : 4.5 * route.entries;
  return products * k + 4 * route.m * k * k;
}

double decomposition_cost(const Route& route, double k, double rank) {
  const double products = (route.needs_qr ? 2.5 : 1.1) * k * k * route.n + 2 * k * rank * route.n;
  return products + route.speedup * (route.needs_qr ? svd_weight : eigh_weight) * k * k * k;
}

bool whole_is_cheaper(const Route& route, double size, double target) {
  target = std::min(target, route.m);
  const double rank = target / oversampling;
  // A basis is sometimes decomposed twice before it has settled.
  return decomposition_cost(route, route.m, rank) <=
         basis_cost(route, target) - basis_cost(route, size) +
             1.3 * decomposition_cost(route, target, rank);
}

}  // namespace

bool Route::whole_is_quick() const { return decomposition_cost(*this, m, 0) <= 1e10; }

bool Route::whole_saves_memory(Index size, Index rank) const {
  const auto k = static_cast<double>(size);
  const auto kept = static_cast<double>(rank);
  return sparse && size >= 3 * rank && k * n > std::max(entries, 4 * m * m) &&
         basis_cost(*this, k) + decomposition_cost(*this, k, kept) >
             0.15 * decomposition_cost(*this, m, kept);
}

bool Route::prefers_whole(Index size, Index target) const {
  return whole_is_cheaper(*this, static_cast<double>(size), static_cast<double>(target));
}

bool Route::prefers_whole(const ErrorLedger& ledger, Index newest_width, double limit) const {
  const auto size = static_cast<double>(ledger.rank());
  const double squares = ledger.squares(ledger.rank());
  if (newest_width == 0 || squares <= limit) return false;
  const auto newest = ledger.rows().last(newest_width);
  const double energy = std::max(
      std::accumulate(newest.begin(), newest.end(), 0.0) / static_cast<double>(newest_width),
      1e-300);
  // Rows only get smaller, so the first figure is sure. The second assumes that the error falls
  // geometrically; a cliff in the spectrum would prove it wrong, so it is trusted only once the
  // basis has cost a good share of the whole.
  const double sure = (squares - limit) / energy;
  const double likely = squares / energy * std::log(squares / limit);
  const bool invested = basis_cost(*this, size) > 0.2 * decomposition_cost(*this, m, size);
  return whole_is_cheaper(*this, size, 1.2 * (size + (invested ? likely : sure)));
}

}  // namespace lowspan::detail
