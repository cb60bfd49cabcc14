// The model of time behind the choice of method, in flops of a large single-precision product.

#include <algorithm>

#include "search/method.hpp"

namespace lowspan::detail {
namespace {

// The rates are those of the machine in docs/performance.md, where a unit takes 10 ps. Only their
// ratios matter, and `make bench BENCH=methods` shows how well they choose.
constexpr double per_byte = 7;             // of a pass over memory
constexpr double per_streamed_byte = 30;   // of a pass over a file
constexpr double per_stored_entry = 70;    // of a sparse power step, whatever the block
constexpr double per_gathered_entry = 5;   // more, for each column of the block
constexpr double per_block = 4e6;          // calls and waits for threads
constexpr double per_single_source = 3e7;  // a second source, and the widening of its vectors
constexpr double per_rounded_entry = 140;  // of a copy, or of the passes that would repay one

// No GPU has been timed. These are round figures for launches of 5 µs, a cuSOLVER that is bound by
// such launches at the orders of a basis, and a PCIe link of 10 GB/s.
constexpr double per_second = 1e11;
constexpr double per_device_block = 3e7;
constexpr double per_device_reflector = 1.5e6;
constexpr double per_device_eigenvalue = 2.5e6;
constexpr double per_crossing_byte = 10;

/// All eigenpairs in double precision. LAPACK's SVD takes twice as long.
double dense_eigensolve(const Problem& p, double order) {
  const double parts = p.is_complex ? 3 : 1;
  if (!p.device || !p.has_solver) return parts * (1e4 + 22 * order) * order * order + 1e7;
  const double flops = 30 * order * order * order * per_second / p.device->double_flops;
  return parts * (flops + 32 * per_crossing_byte * order * order) + per_device_eigenvalue * order;
}

/// `Eigenpairs`, with a third of the vectors.
double eigensolve(const Problem& p, double order) {
  if (p.has_solver) return dense_eigensolve(p, order);
  return (p.is_complex ? 3 : 1) * (5e3 + 6 * order) * order * order + 5e6;
}

double host_flop(const Problem& p, bool low) {
  return (p.is_double && !low ? 2 : 1) * (p.is_complex ? 4 : 1);
}

double flop(const Problem& p, bool low) {
  if (!p.device) return host_flop(p, low);
  const double exact = p.is_double ? p.device->double_flops : p.device->single_flops;
  return (p.is_complex ? 4 : 1) * per_second / (low ? p.device->rounded_flops : exact);
}

class Costs {
 public:
  Costs(Method method, const Problem& problem)
      : method_(method),
        p_(problem),
        full_(flop(p_, false)),
        flop_(flop(p_, method.low_precision)) {}

  /// One more block of a Krylov basis that has `size` vectors.
  double block(double size, double b) const {
    const double panel = p_.has_solver ? per_device_reflector * b
                                       : 60 * p_.m * b * b * host_flop(p_, method_.low_precision);
    const double basis = 12 * size * p_.m * b * (p_.device ? full_ : flop_) + panel + calls();
    if (method_.uses_gram()) return 3 * p_.m * p_.m * b * flop_ + basis;
    const double storing = method_.algorithm == Algorithm::two_sided ? 60 * p_.n * b * flop_ : 0;
    return pass(2 * b, method_.low_precision) + storing + basis;
  }

  double check(double size) const {
    if (method_.algorithm != Algorithm::two_sided) return eigensolve(p_, size);
    return 2 * dense_eigensolve(p_, size) + 4 * p_.n * size * size * flop_;
  }

  /// A search from `done` vectors to `vectors`, with two checks, and two more for each restart.
  double krylov(double done, double vectors, double b, double limit) const {
    const double size = std::min(vectors, limit);
    const double mean = vectors <= limit ? (done + vectors) / 2 : 0.7 * limit;
    const double blocks = (vectors - done) / b + (done == 0 ? 1 : 0);
    const double copying = copies() && done == 0 ? per_rounded_entry * p_.entries : 0;
    return copying + blocks * block(mean, b) +
           1.7 * check(size) * std::max(1.0, (vectors - done) / limit);
  }

  double gram() const {
    const double copying = is_sparse(p_.storage) ? 40 * p_.m * p_.n : pass(0, false);
    // A device finds both triangles.
    const double share = p_.device ? 2 : 1.05;
    return share * p_.m * p_.m * p_.n * (p_.has_bytes ? 0.55 * full_ : flop_) + copying;
  }

  double direct() const {
    if (p_.request.hermitian) return dense_eigensolve(p_, p_.m) + 4 * p_.m * p_.m * p_.m * full_;
    return 6 * p_.n * p_.m * p_.m * full_ + 2 * dense_eigensolve(p_, p_.m) + p_.m / 8 * calls();
  }

  double exact_step(double rank) const {
    const bool given = method_.uses_gram() && !method_.low_precision && !p_.request.wants_vh;
    if (given) return 0;
    const bool stored = !method_.uses_gram() && !method_.low_precision && !is_sparse(p_.storage);
    const double product = stored ? 4 * p_.n * rank * rank * full_ : 1.25 * pass(rank, false);
    const double widening =
        (4 * p_.m + p_.n) * rank * rank * full_ + eigensolve(p_, rank) + per_single_source;
    return product + 3 * p_.n * rank * rank * full_ + (method_.low_precision ? widening : 0);
  }

 private:
  double calls() const { return p_.device ? per_device_block : per_block; }
  bool copies() const {
    return method_.low_precision && !method_.uses_gram() && p_.storage == Storage::dense &&
           !p_.device;
  }

  /// A pass that multiplies each entry of A by this many columns.
  double pass(double columns, bool low) const {
    const double each = low ? flop_ : full_;
    if (is_sparse(p_.storage))
      return p_.entries * (per_stored_entry + per_gathered_entry * columns / 2 * each);
    const bool reads_doubles = p_.is_double && !(low && copies());
    const double bytes = p_.entries * (reads_doubles ? 8 : 4) * (p_.is_complex ? 2 : 1);
    const double flops = 2 * p_.entries * columns * each;
    // A device reads A for each of a power step's two products, and multiplies meanwhile.
    if (p_.device) return std::max(flops, 2 * bytes * per_second / p_.device->bandwidth);
    // On the host, reading and multiplying overlap only in part.
    return flops + 0.6 * (p_.storage == Storage::streamed ? per_streamed_byte : per_byte) * bytes;
  }

  Method method_;
  const Problem& p_;
  /// A flop in A's precision, and in that of the search.
  double full_;
  double flop_;
};

}  // namespace

double cost_of(Method method, const Problem& problem, const Forecast& forecast, Index done) {
  const Costs costs(method, problem);
  if (method.algorithm == Algorithm::direct) return costs.direct();
  double cost = costs.exact_step(static_cast<double>(forecast.rank));
  if (method.uses_gram() && !forecast.has_gram[method.low_precision ? 1 : 0]) cost += costs.gram();
  if (method.algorithm == Algorithm::gram) return cost + eigensolve(problem, problem.m);

  const Index b = block_size_for(method, problem, forecast);
  const double limit =
      method.algorithm == Algorithm::two_sided
          ? problem.m
          : std::min(problem.m, static_cast<double>(basis_limit(forecast.rank, b)));
  auto vectors = static_cast<double>(forecast.vectors);
  if (limit == problem.m) vectors = std::min(vectors, limit);
  const double taken = std::min(static_cast<double>(done), vectors);
  return cost + costs.krylov(taken, vectors, static_cast<double>(b), limit);
}

double vectors_per_check(Method method, const Problem& problem, Index size, Index block_size) {
  const Costs costs(method, problem);
  const auto k = static_cast<double>(size);
  const auto b = static_cast<double>(block_size);
  return b * costs.check(k) / costs.block(k, b);
}

}  // namespace lowspan::detail
