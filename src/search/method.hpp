#pragma once

// The choice among the ways to search. It is a pure function of facts that all processes share, so
// it is the same on any number of them, with any number of threads, and from run to run.

#include <array>
#include <bitset>
#include <optional>
#include <string_view>

#include "range/stopping_rule.hpp"
#include "range/tuning.hpp"

namespace lowspan::detail {

/// Keeps a divisor above zero.
inline constexpr double tiny = 1e-300;

enum class Algorithm {
  lanczos,       ///< block Lanczos on A·Aᴴ, by products with A
  gram_lanczos,  ///< the same, by products with the Gram matrix
  gram,          ///< a dense eigensolver on the Gram matrix
  two_sided,     ///< the range finder with B stored, and B's SVD; it squares nothing
  direct,        ///< no search: the exact step takes all of A
};

struct Method {
  Algorithm algorithm = Algorithm::two_sided;
  /// Whether it runs below the precision of A: in single precision on the host, and in TF32 on a
  /// device.
  bool low_precision = false;
  std::string_view name = "two-sided";

  bool operator==(const Method&) const = default;
  /// The method that takes any problem, and is run again with a larger basis if it misses.
  bool is_last_resort() const { return algorithm == Algorithm::two_sided; }
  bool uses_gram() const {
    return algorithm == Algorithm::gram || algorithm == Algorithm::gram_lanczos;
  }
  std::size_t index() const {
    return 2 * static_cast<std::size_t>(algorithm) + (low_precision ? 1 : 0);
  }
};

inline constexpr std::array methods{Method{Algorithm::lanczos, false, "lanczos"},
                                    Method{Algorithm::lanczos, true, "narrow lanczos"},
                                    Method{Algorithm::gram_lanczos, false, "gram lanczos"},
                                    Method{Algorithm::gram_lanczos, true, "narrow gram lanczos"},
                                    Method{Algorithm::gram, false, "gram"},
                                    Method{Algorithm::gram, true, "narrow gram"},
                                    Method{Algorithm::two_sided, false, "two-sided"},
                                    Method{Algorithm::direct, false, "direct"}};

/// What the library's own callers ask beyond the options.
struct Request {
  /// Eigenpairs in place of singular triplets, and the norm of A − Aᴴ that stays in their
  /// residuals.
  bool hermitian = false;
  double skew = 0;
  /// Whether values count at all, and their squares; see `Target`.
  bool wants_values = true;
  bool wants_variances = false;
  /// A factor that is not wanted may come back without columns.
  bool wants_u = true;
  bool wants_vh = true;
  /// A `residual_tol` that the caller has not given, and which rounding alone cannot make it miss.
  std::optional<double> default_residual_tol{};
  /// A cap on the vectors that the search may take in all.
  std::optional<Index> max_basis{};
  /// In single precision: a place for `noise_under_unresolved`. In the call in double precision
  /// that follows: the values below which the data say nothing, over ‖A‖.
  std::optional<double>* unresolved = nullptr;
  double data_noise = 0;
  /// For benchmarks: the method to try first, and a place for the one that gives the result.
  std::optional<Method> forced{};
  Method* chosen = nullptr;
};

/// What is known before the search, of a matrix with m ≤ n.
struct Problem {
  double m = 0;
  double n = 0;
  /// The entries that a product with A reads.
  double entries = 0;
  Storage storage = Storage::dense;
  bool is_double = true;
  bool is_complex = false;
  /// Nothing on the host.
  std::optional<DeviceTraits> device{};
  /// Whether the device factors panels and solves the small eigenproblems.
  bool has_solver = false;
  /// Whether A can be read in a lower precision.
  bool has_low_precision = false;
  /// Whether its entries are bytes, whose Gram matrix is exact in single precision.
  bool has_bytes = false;
  Sampling sampling = Sampling::automatic;
  std::optional<Index> block_size{};
  Target target{};
  Request request{};

  /// As many of these vectors as the request allows.
  Index capped(Index vectors) const {
    return std::min(vectors, request.max_basis.value_or(vectors));
  }
};

/// The sizes that a method has to resolve.
struct Scales {
  /// σ₁ over ‖A‖, the smallest kept value over σ₁, and the error over ‖A‖.
  double largest = 1;
  double smallest = 1;
  double error = 1;
};

/// What is expected of the result, and the Krylov vectors that a search for it takes in all.
struct Outlook {
  Scales scales{};
  Index rank = 0;
  Index vectors = 0;
};

/// The driver's outlook, and what else it has learnt from the methods so far.
struct Forecast : Outlook {
  /// A Krylov basis holds no more copies of a value than its block has columns.
  Index least_block = 1;
  /// The size that a two-sided basis has to reach, since a smaller one has missed.
  Index least_basis = 0;
  /// Whether the Gram matrix has been formed, in A's precision and in the low one.
  std::array<bool, 2> has_gram{};
  std::bitset<10> ruled_out{};

  void rule_out(Method method) { ruled_out[method.index()] = !method.is_last_resort(); }
};

Forecast first_forecast(const Problem& problem);

/// A method that has taken some of its vectors already.
struct Running {
  Method method;
  Index done = 0;
};

/// The cheapest method that is not ruled out and resolves the forecast's scales.
Method choose_method(const Problem& problem, const Forecast& forecast,
                     std::optional<Running> running = {});
/// The time for what is left of a method's search and for the exact step, by the model in cost.cpp.
double cost_of(Method method, const Problem& problem, const Forecast& forecast, Index done);
/// How many more Krylov vectors cost as much as finding the Ritz pairs of a basis of this size.
double vectors_per_check(Method method, const Problem& problem, Index size, Index block_size);

/// Whether a method's rounding errors leave the error and the residuals as they are, and whether
/// they leave the values too.
bool resolves_error(Method method, const Problem& problem, Scales scales);
bool resolves(Method method, const Problem& problem, Scales scales);

Index block_size_for(Method method, const Problem& problem, const Forecast& forecast);
/// The size at which a Lanczos basis restarts.
Index basis_limit(Index rank, Index block_size);

}  // namespace lowspan::detail
