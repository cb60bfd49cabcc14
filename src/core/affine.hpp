#pragma once

#include <algorithm>
#include <memory>
#include <utility>
#include <vector>

#include "core/scalar.hpp"

namespace lowspan::detail {

/// x ↦ (x − shift)·factor, with a shift and a factor for each column, or for each row if `in_rows`.
/// Those of complex entries come in pairs. A factor of 0 gives 0 whatever x is.
struct Affine {
  /// Null for the identity.
  std::shared_ptr<const double> shifts{};
  /// Null if all are 1.
  std::shared_ptr<const double> factors{};
  bool in_rows = false;
  /// Whether any factor is 0.
  bool drops = false;

  /// Either list may be empty.
  static Affine of(std::vector<double> shifts, std::vector<double> factors, bool in_rows) {
    if (shifts.empty()) shifts.resize(factors.size());
    const bool drops = std::ranges::count(factors, 0.0) > 0;
    return {shared(std::move(shifts)), shared(std::move(factors)), in_rows, drops};
  }

  bool is_identity() const { return !shifts; }
  double shift(Index k) const { return shifts ? shifts.get()[k] : 0; }
  double factor(Index k) const { return factors ? factors.get()[k] : 1; }
  double operator()(double x, Index k) const {
    return factor(k) == 0 ? 0 : (x - shift(k)) * factor(k);
  }

  Affine transposed() const { return {shifts, factors, !in_rows, drops}; }
  /// The map of the block that starts at (row, col) in a matrix of T.
  template <class T>
  Affine from(Index row, Index col) const {
    const Index first = (in_rows ? row : col) * parts<T>;
    const auto moved = [first](const std::shared_ptr<const double>& list) {
      return list ? std::shared_ptr<const double>(list, list.get() + first) : nullptr;
    };
    return {moved(shifts), moved(factors), in_rows, drops};
  }

 private:
  static std::shared_ptr<const double> shared(std::vector<double> list) {
    if (list.empty()) return nullptr;
    const auto owner = std::make_shared<const std::vector<double>>(std::move(list));
    return {owner, owner->data()};
  }
};

}  // namespace lowspan::detail
