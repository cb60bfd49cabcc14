#pragma once

#include "range/spectral.hpp"
#include "triplets/rayleigh_ritz.hpp"

namespace lowspan::detail {

/// Cuts exact triplets at the smallest rank that meets the target, and finds their true error.
template <class T>
class Truncation {
 public:
  Truncation(Source<T>& a, const SearchState& state);

  /// The report, less its history. Unless the triplets are `final`, there is none if more or better
  /// ones could meet a tolerance that these miss.
  std::optional<Report> of(const Triplets<T>& triplets, bool final);

 private:
  Report in_frobenius_norm(const Triplets<T>& triplets);
  std::optional<Report> in_spectral_norm(const Triplets<T>& triplets, bool final);
  ErrorLedger ledger_of(const Triplets<T>& triplets) const;
  Matrix<T> weighted_left(const Triplets<T>& triplets, Index rank) const;
  double measure(const Triplets<T>& triplets, Index rank) const;

  Source<T>& a_;
  const SearchState& state_;
  /// It outlasts the methods, since its failure probability is shared among all attempts.
  std::optional<Certifier<T>> certifier_;
};

}  // namespace lowspan::detail
