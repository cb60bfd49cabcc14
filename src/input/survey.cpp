#include "input/survey.hpp"

#include <algorithm>
#include <atomic>
#include <cmath>
#include <limits>

#include "core/message.hpp"

namespace lowspan::detail {
namespace {

/// The flops of a product that take as long as a step for one feature, which is bound by divisions.
constexpr double flops_per_feature = 1500;
constexpr Index least_features = 256;

/// Two sums over the features, in a type that has the range for them.
struct Sums {
  long double first = 0;
  long double second = 0;
};

/// Calls `step(k, sums)` for each k below `count`, and returns all that those add to the sums.
template <class Step>
Sums over_features(Index count, const Step& step) {
  std::vector<Sums> partial(summed_parts(count, least_features));
  const Work work{"features", flops_per_feature * static_cast<double>(count)};
  parallel_for(std::ssize(partial), work, [&](Index part) {
    const Span span = share(count, std::ssize(partial), part);
    Sums sums;
    for (Index k = span.first; k < span.end(); ++k) step(k, sums);
    partial[part] = sums;
  });
  Sums total;
  for (const Sums& sums : partial) total = {total.first + sums.first, total.second + sums.second};
  return total;
}

/// Sums are taken about a pivot for each feature, which starts at 0 and moves to the mean while
/// they cancel. They are in a unit for each feature, in which its squares stay in range.
template <class T>
class Surveyor {
 public:
  Surveyor(const Treatment& treatment, const Axis& rows, Index cols)
      : treatment_(treatment),
        rows_(rows),
        samples_(treatment.in_rows ? Axis(cols) : rows),
        count_(treatment.in_rows ? rows.here() : cols),
        reals_(count_ * parts<T>),
        m_(static_cast<double>(std::max<Index>(samples_.size(), 1))),
        pivots_(reals_),
        states_(count_, State::usable),
        here_(0) {}

  Survey<T> run(const TallyPass& pass) {
    take(pass, {.in_rows = treatment_.in_rows});
    classify();
    if (treatment_.centres && choose_units()) take(pass, about_pivots());
    for (int round = 0; treatment_.centres && round < 6 && cancels() && move_pivots(); ++round)
      take(pass, about_pivots());
    return result();
  }

 private:
  enum class State { usable, dropped, faulty };
  /// What all processes add up for each real. Roots of magnitudes cannot overflow.
  enum Total : Index { sums, squares, roots, stored, masks, totals };

  double total(Total which, Index k) const { return totals_(k, which); }
  double unit(Index k) const { return units_.empty() ? 1 : units_[k]; }
  Affine about_pivots() const { return Affine::of(pivots_, units_, treatment_.in_rows); }
  const char* feature_name() const { return treatment_.in_rows ? "row" : "column"; }

  void take(const TallyPass& pass, const Affine& map) {
    here_ = Tally(reals_);
    pass(map, here_);
    totals_ = host_matrix<double>(reals_, totals);
    over_features(reals_, [&](Index k, Sums&) {
      totals_(k, sums) = here_.sum(k);
      totals_(k, squares) = here_.squares(k);
      totals_(k, roots) = std::sqrt(here_.largest(k));
      totals_(k, stored) = here_.stored(k);
      totals_(k, masks) = !treatment_.masked.empty() && treatment_.masked[k / parts<T>];
    });
    samples_.sum_on_host<double>(totals_);
  }

  /// The sum over the parts of feature j.
  template <class Term>
  static double over_parts(Index j, const Term& term) {
    return is_complex<T> ? term(2 * j) + term(2 * j + 1) : term(j);
  }
  double root(Index j) const {
    return over_parts(j, [&](Index k) { return total(roots, k); });
  }

  void classify() {
    over_features(count_, [&](Index j, Sums&) {
      const bool has_gap = std::isnan(root(j)) || total(masks, j * parts<T>) > 0;
      if (!std::isfinite(root(j))) states_[j] = State::faulty;
      if (has_gap && treatment_.drops) states_[j] = State::dropped;
    });
  }

  /// Tells whether any feature needs a unit other than 1.
  bool choose_units() {
    for (Index j = 0; j < count_; ++j) {
      if (states_[j] != State::usable || root(j) == 0 || (root(j) >= 0x1p-199 && root(j) < 0x1p200))
        continue;
      units_.resize(reals_, 1);
      const double unit = std::ldexp(1.0, std::clamp(-2 * std::ilogb(root(j)), -1000, 1000));
      std::fill_n(&units_[j * parts<T>], parts<T>, unit);
    }
    return !units_.empty();
  }

  double mean(Index k) const { return pivots_[k] + total(sums, k) / m_ / unit(k); }
  double squares_about_pivot(Index j) const {
    return over_parts(j, [&](Index k) { return total(squares, k); });
  }
  double squares_about_mean(Index j) const {
    const double shift = over_parts(j, [&](Index k) { return square(total(sums, k)) / m_; });
    return std::max(0.0, squares_about_pivot(j) - shift);
  }

  /// The standard deviation, or 1 if the rounding of the mean could be all of it.
  Real<T> scale(Index j) const {
    if (!treatment_.scales || states_[j] != State::usable) return 1;
    const double deviation = std::sqrt(squares_about_mean(j) / m_) / unit(j * parts<T>);
    const double size = over_parts(j, [&](Index k) { return std::abs(mean(k)); });
    const auto rounded = static_cast<Real<T>>(deviation);
    return deviation > 4 * eps<double> * size && rounded > 0 ? rounded : 1;
  }
  /// From a feature's sums of squares to those of the treated matrix, which may need the range.
  long double weight(Index j) const {
    const long double root = static_cast<long double>(scale(j)) * unit(j * parts<T>);
    const long double factor = treatment_.factor(j);
    return factor * factor / (root * root);
  }

  // The norm has to be right to a few eps of T. A scale need only be near its deviation.
  bool cancels() const {
    const double limit = sizeof(Real<T>) == 8 ? 1 / (1 - largest_mean_share) : 1e6;
    std::atomic<bool> any = false;
    const auto [before, after] = over_features(count_, [&](Index j, Sums& to) {
      if (states_[j] != State::usable) return;
      require(std::isfinite(root(j)), feature_name(), " ", j,
              " spans more than the range of its type; divide X by a constant first");
      if (treatment_.scales && squares_about_pivot(j) > 256 * limit * squares_about_mean(j))
        any = true;
      to.first += weight(j) * squares_about_pivot(j);
      to.second += weight(j) * squares_about_mean(j);
    });
    return any || before > limit * after;
  }

  bool move_pivots() {
    bool moved = false;
    for (Index k = 0; k < reals_; ++k) {
      if (states_[k / parts<T>] != State::usable) continue;
      const double next = mean(k);
      moved = std::exchange(pivots_[k], next) != next || moved;
    }
    return moved;
  }

  /// The mean and the scale are rounded to T first, so that the result's own are the true ones.
  Survey<T> result() const {
    Survey<T> survey;
    std::vector<double> shifts(reals_);
    std::vector<double> factors(reals_, 1);
    const auto here = static_cast<double>(samples_.here());
    const long double found =
        over_features(reals_, [&](Index k, Sums& to) {
          const Index j = k / parts<T>;
          factors[k] = states_[j] == State::dropped ? 0 : 1 / static_cast<double>(scale(j));
          require(std::isfinite(factors[k]), "column ", j,
                  " varies too little to be scaled; multiply X by a constant first");
          if (states_[j] == State::dropped) return;
          if (states_[j] == State::usable) factors[k] *= treatment_.factor(j);
          if (treatment_.centres && states_[j] == State::usable) {
            shifts[k] = treatment_.single_means ? static_cast<float>(mean(k))
                                                : static_cast<Real<T>>(mean(k));
          }
          const double step = (shifts[k] - pivots_[k]) * unit(k);
          to.first += weight(j) * (here_.squares(k) - step * (2 * here_.sum(k) - here * step));
        }).first;
    survey.squares = static_cast<double>(found < 0 ? 0 : found);
    survey.features = features(shifts);
    if (std::ranges::all_of(factors, [](double factor) { return factor == 1; })) factors.clear();
    if (!treatment_.centres) shifts.clear();
    survey.map = Affine::of(shifts, factors, treatment_.in_rows);
    survey.sparse_map = Affine::of(shifts_of_full_features(shifts), factors, treatment_.in_rows);
    return survey;
  }

  Features<T> features(const std::vector<double>& shifts) const {
    Features<T> found;
    found.mean.resize(treatment_.centres ? count_ : 0, std::numeric_limits<Real<T>>::quiet_NaN());
    found.spreads.resize(found.mean.size());
    found.scale.resize(treatment_.scales ? count_ : 0);
    over_features(std::ssize(found.mean), [&](Index j, Sums&) {
      if (states_[j] != State::dropped)
        std::copy_n(&shifts[j * parts<T>], parts<T>, reinterpret_cast<Real<T>*>(&found.mean[j]));
      found.spreads[j] = std::sqrt(squares_about_mean(j)) / unit(j * parts<T>);
      if (treatment_.scales) found.scale[j] = scale(j);
    });
    for (Index j = 0; j < count_ && treatment_.drops; ++j)
      found.kept.push_back(states_[j] != State::dropped);
    const Axis all = treatment_.in_rows ? rows_ : Axis(count_);
    require(!treatment_.drops || all.size() == 0 || all.any(std::ranges::count(found.kept, true)),
            "every ", feature_name(), " has a missing entry, so none would be left; leave out the ",
            treatment_.in_rows ? "columns" : "rows", " that have the gaps, or fill them");
    return found;
  }

  /// The means of the features that are at most half full hold at most half of their squares.
  std::vector<double> shifts_of_full_features(std::vector<double> shifts) const {
    const auto [means, spreads] = over_features(std::ssize(shifts), [&](Index k, Sums& to) {
      const Index j = k / parts<T>;
      if (states_[j] != State::usable) return;
      to.first += weight(j) * m_ * square(shifts[k] * unit(k));
      to.second += weight(j) * squares_about_mean(j) / parts<T>;
      if (2 * total(stored, k) <= m_) shifts[k] = 0;
    });
    return means > largest_mean_share * (means + spreads) ? shifts : std::vector<double>();
  }

  const Treatment& treatment_;
  const Axis& rows_;
  Axis samples_;
  Index count_;
  Index reals_;
  double m_;
  std::vector<double> pivots_;
  std::vector<double> units_;
  std::vector<State> states_;
  Tally here_;
  Matrix<double> totals_;
};

}  // namespace

template <class T>
Survey<T> survey_of(const Treatment& treatment, const Axis& rows, Index cols,
                    const TallyPass& pass) {
  if (treatment.needs_sums()) return Surveyor<T>(treatment, rows, cols).run(pass);
  if (!treatment.factors) return {};
  std::vector<double> factors(treatment.factors->size() * parts<T>);
  for (Index k = 0; k < std::ssize(factors); ++k) factors[k] = treatment.factor(k / parts<T>);
  const Affine map = Affine::of({}, std::move(factors), treatment.in_rows);
  return {.map = map, .sparse_map = map};
}

#define LOWSPAN_SURVEY(T) \
  template Survey<T> survey_of(const Treatment&, const Axis&, Index, const TallyPass&);
LOWSPAN_FOR_EACH_SCALAR(LOWSPAN_SURVEY)

}  // namespace lowspan::detail
