#pragma once

// Finds how each feature of a matrix has to be shifted and scaled, and which have gaps.

#include <functional>
#include <optional>
#include <vector>

#include "backend/tally.hpp"
#include "source/source.hpp"

namespace lowspan::detail {

/// What is done to the features of a matrix before it is factored.
struct Treatment {
  bool centres = false;
  /// To unit variance. It needs `centres`.
  bool scales = false;
  /// Whether features with a NaN are left out.
  bool drops = false;
  /// Whether the features are the rows. They cannot then be scaled to unit variance.
  bool in_rows = false;
  /// Features that have gaps whatever their entries are. It may be empty.
  std::vector<bool> masked{};
  /// Whether the means are rounded to single precision, whatever the matrix's.
  bool single_means = false;
  /// A finite factor for each of this process's features, which is applied last.
  std::optional<std::vector<double>> factors{};

  bool needs_sums() const { return centres || drops; }
  bool any() const { return needs_sums() || factors; }
  double factor(Index feature) const { return factors ? (*factors)[feature] : 1; }
};

/// What a survey has found. Each list is empty unless its part of the treatment was asked for.
template <class T>
struct Features {
  /// NaN at dropped features.
  std::vector<T> mean{};
  /// The norm of each feature about its mean.
  std::vector<double> spreads{};
  /// The standard deviation, or 1 at constant and dropped features.
  std::vector<Real<T>> scale{};
  std::vector<bool> kept{};
};

/// A matrix after its treatment, with zeros at the dropped features.
template <class T>
struct Opened {
  std::shared_ptr<Source<T>> source;
  Features<T> features{};
};

template <class T>
struct Survey {
  Features<T> features{};
  /// Carries out the treatment, and turns dropped features into zeros. It leaves a feature alone
  /// that is neither finite nor dropped, so that the source's check names the entry.
  Affine map{};
  /// ‖map(A)‖² of this process's entries.
  std::optional<double> squares{};
  /// For a sparse matrix, the map with only those shifts that have to go into the entries, since
  /// subtracting them from products would cancel. The entries then at most double.
  Affine sparse_map{};
};

/// Adds this process's entries to a tally, as the map gives them.
using TallyPass = std::function<void(const Affine& map, Tally& tally)>;

/// Subtracting a mean with this share of ‖A‖² loses two bits.
inline constexpr double largest_mean_share = 0.75;

/// Takes one pass, or a few if the means are large against the spreads, and none for factors alone.
template <class T>
Survey<T> survey_of(const Treatment& treatment, const Axis& rows, Index cols,
                    const TallyPass& pass);

}  // namespace lowspan::detail
