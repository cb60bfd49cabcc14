#include "range/sampler.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace lowspan::detail {

template <class T>
Sampler<T>::Sampler(Source<T>& a, Residual<T>& residual, Reflectors<T>& h,
                    const ErrorLedger& ledger, const Plan& plan)
    : a_(a),
      queue_(a.queue()),
      residual_(residual),
      h_(h),
      ledger_(ledger),
      plan_(plan),
      omega_rows_(plan.form == Form::short_side ? a.row_axis() : a.col_axis()),
      draw_{plan.seed, plan.stream},
      omega_(queue_.matrix(omega_rows_.here(), plan.block_size)),
      y_(queue_.matrix(a.rows(), plan.block_size)),
      qr_(queue_, a.row_axis(), plan.block_size, plan.threads, plan.device_panels) {
  // The basis of a tall matrix must stay inside its range to be complete at rank n. It does, to
  // rounding, if the Ω are orthonormal; this is Golub-Kahan bidiagonalization by blocks.
  if (plan.directions != Directions::gaussian && a.is_tall()) {
    right_ = std::make_unique<RightBasis>(queue_, a.col_axis(), plan);
  }
}

template <class T>
Panel<T> Sampler<T>::next(Block block, Block previous) {
  if (!continues_krylov(previous)) return gaussian(block);
  return plan_.form == Form::short_side ? lanczos(block, previous) : krylov(block, previous);
}

template <class T>
bool Sampler<T>::continues_krylov(Block previous) const {
  if (plan_.directions == Directions::gaussian || previous.count == 0) return false;
  const Index b = plan_.block_size;
  if (plan_.directions == Directions::krylov || previous.end() < 4 * b) return true;
  const auto energy_before = [&](Index end) {
    const auto rows = ledger_.rows().subspan(end - b, b);
    return std::accumulate(rows.begin(), rows.end(), 0.0);
  };
  return energy_before(previous.end()) < 0.8 * energy_before(previous.end() / 2);
}

// Near rank n, Ω meets the residual's rows in an almost square Gaussian matrix, whose condition
// number multiplies the rounding errors. One power step aligns it with those rows.
template <class T>
int Sampler<T>::power_steps(Block block) const {
  const bool almost_square = a_.is_tall() && a_.full_rank() - block.end() < 8 && !right_;
  return std::max<int>(plan_.power_iters, almost_square);
}

template <class T>
bool Sampler<T>::is_independent(Block block) const {
  return plan_.directions == Directions::gaussian && power_steps(block) == 0;
}

template <class T>
void Sampler<T>::draw_for(Block block, View<T> omega) {
  draw_.first_column = static_cast<std::uint32_t>(block.first);
  draw(omega);
}

template <class T>
Panel<T> Sampler<T>::gaussian(Block block) {
  const View<T> omega = omega_.col_range(0, block.count);
  plan_.directions == Directions::gaussian ? draw_for(block, omega) : draw(omega);
  for (int step = 0; step < power_steps(block); ++step) {
    h_.append(factored_sample(block, omega));
    residual_.preview(block, y_.col_range(0, block.count), omega);
    h_.truncate(block.first);
  }
  orthonormalise(block, omega);
  return factored_sample(block, omega);
}

template <class T>
Panel<T> Sampler<T>::krylov(Block block, Block previous) {
  const View<T> omega = omega_.col_range(0, block.count);
  const Index inherited = std::min(block.count, previous.count);
  const auto inherit = [&] {
    queue_.copy(adjoint(residual_.rows({previous.first, inherited})), omega.col_range(0, inherited),
                1);
    draw(omega.col_range(inherited, block.count - inherited));
    orthonormalise(block, omega);
  };
  const View<T> y = y_.col_range(0, block.count);
  const bool presampled = inherited == block.count && residual_.presample(y);
  if (!presampled) inherit();
  const Panel<T> panel = presampled ? qr_.factor(y, block.first) : factored_sample(block, omega);

  const std::vector<Index> broken = broken_columns(panel.leading(inherited), previous);
  if (broken.empty()) return panel;
  if (presampled) inherit();
  for (const Index j : broken) draw(omega.col_range(j, 1));
  orthonormalise(block, omega);
  return factored_sample(block, omega);
}

// On the short side a Gaussian column can join the basis as it is, which saves a pass.
template <class T>
Panel<T> Sampler<T>::lanczos(Block block, Block previous) {
  const View<T> y = y_.col_range(0, block.count);
  residual_.presample(y);
  const Panel<T> panel = qr_.factor(y, block.first);
  const std::vector<Index> broken = broken_columns(panel, previous);
  if (broken.empty()) return panel;
  residual_.presample(y);
  for (const Index j : broken) draw(y.col_range(j, 1));
  return qr_.factor(y, block.first);
}

// A column that rounding alone has produced means that the sequence has broken down there.
template <class T>
std::vector<Index> Sampler<T>::broken_columns(const Panel<T>& panel, Block previous) const {
  const auto rows = ledger_.rows().subspan(plan_.form == Form::in_place ? previous.first : 0);
  // Lanczos must not drop a remainder that is larger than the residuals that it can reach.
  const double units = plan_.form == Form::short_side ? 2 : 30;
  const double noise = units * eps<T> * std::sqrt(*std::max_element(rows.begin(), rows.end()));
  std::vector<Index> broken;
  for (Index j = 0; j < std::ssize(panel.pivots); ++j) {
    const double length = right_ ? 1 : std::sqrt(ledger_.rows()[previous.first + j]);
    if (!(panel.pivots[j] > noise * length)) broken.push_back(j);
  }
  return broken;
}

template <class T>
void Sampler<T>::draw(View<T> omega) {
  omega_rows_.gaussian(queue_, draw_, omega);
  draw_.first_column += static_cast<std::uint32_t>(omega.cols());
}

template <class T>
void Sampler<T>::orthonormalise(Block block, View<T> omega) {
  if (!right_) return;
  right_->h.truncate(block.first);
  right_->h.apply_adjoint({0, block.first}, omega);
  right_->h.append(right_->qr.factor(omega, block.first));
  right_->h.form(block, omega);
}

template <class T>
Panel<T> Sampler<T>::factored_sample(Block block, ConstView<T> omega) {
  const View<T> y = y_.col_range(0, block.count);
  const Index reflected = residual_.sample(omega, y);
  h_.apply_adjoint({reflected, block.first - reflected}, y);
  return qr_.factor(y, block.first);
}

LOWSPAN_INSTANTIATE(Sampler);

}  // namespace lowspan::detail
