#pragma once

#include <functional>
#include <vector>

#include "lowspan/report.hpp"
#include "search/method.hpp"

namespace lowspan::detail {

/// What a method hands to the exact step.
template <class T>
struct Subspace {
  /// Orthonormal columns on the short side.
  Matrix<T> u{};
  /// If they are Ritz vectors, their Ritz values over ‖A‖², as the search saw them.
  std::vector<double> squares{};
  /// Aᴴ·U, if the search has it as accurately as a product would give it.
  std::optional<Matrix<T>> w{};
  /// Whether `squares` are as accurate as the exact step would make them.
  bool is_exact = false;
  /// Whether no other search could do better, or is allowed to try.
  bool is_final = false;
  /// Whether the search has ended early, since single precision may hide a value from it.
  bool is_blurred = false;
  /// How much restarts have multiplied the rounding errors.
  double error_growth = 1;
  std::vector<HistoryEntry> history{};
};

/// Why a Krylov search has ended.
enum class Reason {
  finished,       ///< it has a subspace
  too_coarse,     ///< its rounding errors are too large for the scales that it has seen
  too_costly,     ///< another method has become cheaper than the rest of this one
  hidden_copies,  ///< a value may have more copies than a block has columns
  unproven,       ///< Gaussian blocks cannot rule out a missing value
};

/// What a Krylov search tells the driver, which alone changes the forecast.
struct Findings {
  Reason reason = Reason::finished;
  Outlook outlook{};
  /// With hidden copies, the width that would find them.
  Index block_size = 0;
  Index basis_size = 0;
};

/// What a method returns: a subspace, or else findings that give the reason to fall back.
template <class T>
struct Attempt {
  std::optional<Subspace<T>> subspace{};
  std::optional<Findings> findings{};
};

/// The caller's progress callback, which outlasts the methods.
class Monitor {
 public:
  Monitor(std::function<bool(const Progress&)> callback, Progress start)
      : callback_(std::move(callback)), last_(start) {}

  /// Returns whether to go on.
  bool report(const Progress& progress) {
    last_ = progress;
    if (callback_ && !cancelled_) cancelled_ = !callback_(progress);
    return !cancelled_;
  }
  /// Repeats the last report, so that long work between blocks can be interrupted.
  void heartbeat() { report(last_); }
  bool cancelled() const { return cancelled_; }

 private:
  std::function<bool(const Progress&)> callback_;
  Progress last_;
  bool cancelled_ = false;
};

/// What all methods of one factorization read.
struct SearchState {
  const Options& options;
  Problem problem;
  Forecast forecast;
  Monitor& monitor;

  const Target& target() const { return problem.target; }
};

}  // namespace lowspan::detail
