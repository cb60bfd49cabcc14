#include "job/job.hpp"

#include <cmath>

#include "backend/blocking.hpp"
#include "backend/devices.hpp"
#include "backend/transfer.hpp"
#include "core/message.hpp"
#include "input/centred.hpp"
#include "job/agreement.hpp"
#include "source/dense.hpp"
#include "source/probed.hpp"

namespace lowspan::detail {
namespace {

std::string choose_device(const std::string& input_device, const Options& options) {
  const std::string home = canonical_device(input_device);
  require(home == "cpu" || home.starts_with("cuda"), "A is said to be on ", home,
          ", but only CUDA devices take a matrix that is already there");
  const bool inherited = options.device.empty() || (options.device == "cuda" && home != "cpu");
  std::string device = inherited ? home : canonical_device(options.device);
  require(home == "cpu" || home == device, "A is on ", home, ", but device is '", device,
          "'; move A first");
  require(!options.device_panels || device.starts_with("cuda"),
          "device_panels needs a CUDA device, but the device is ", device);
  return device;
}

}  // namespace

template <class T>
Job<T>::Job(const Input<T>& input, const Options& options, std::unique_ptr<Queue<T>> queue,
            FeaturesAre features, const std::optional<std::vector<double>>& row_factors)
    : input_(input), options_(agreed(options)), queue_(std::move(queue)) {
  if (!queue_) queue_ = open_queue<T>(choose_device(input.device(), options));
  if (options.timeline != nullptr) {
    std::unique_ptr<Event> origin = queue_->make_event(true);
    queue_->record(*origin);
    origin->synchronize();
    timeline_ = std::make_unique<Timeline>(std::move(origin));
    queue_->timeline = timeline_.get();
  }
  open(features, row_factors);
}

template <class T>
void Job<T>::open(FeaturesAre features, const std::optional<std::vector<double>>& row_factors) {
  const auto [m, n] = shape_of(input_);
  const Axis rows(comm(), m);
  Storage storage = storage_of(input_);
  require(!rows.sharded() || storage != Storage::callbacks,
          "comm takes dense or sparse rows, but A is an operator");
  require(!rows.sharded() || !options_.device_panels, "device_panels cannot go with comm");
  require_same(comm(), {{"the number of columns", n},
                        {"the size of an entry", sizeof(T)},
                        {"whether A is complex", is_complex<T>},
                        {"whether A is sparse", is_sparse(storage)},
                        {"whether the device is the CPU", queue_->is_host()}});
  if (rows.any(is_streamed(storage)))
    storage = is_sparse(storage) ? Storage::streamed_sparse : Storage::streamed;

  const Treatment treatment{.centres = features == FeaturesAre::centred_columns || options_.center,
                            .scales = options_.scale,
                            .drops = options_.missing == Missing::drop,
                            .in_rows = features == FeaturesAre::rows,
                            .masked = parts_of(input_).masked,
                            .single_means = parts_of(input_).was_single,
                            .factors = row_factors};
  require(features == FeaturesAre::centred_columns || !options_.scale, "scale is for pca alone");
  require(features != FeaturesAre::columns || !options_.center,
          "center is for pod; pca subtracts the means of the columns");
  const Index samples = treatment.in_rows ? n : rows.size();
  require(!treatment.centres || samples > 0,
          treatment.in_rows ? "there are no snapshots, so there is" : "X has no rows, so it has",
          " no mean");
  require(treatment.masked.empty() ||
              (treatment.drops && std::ssize(treatment.masked) == (treatment.in_rows ? m : n)),
          "a mask needs a flag for each feature, and those features have to be dropped");
  const auto* dense = matrix_if<ConstView<T>>(input_);
  Opened<T> opened;
  if (!queue_->is_host()) {
    opened = open_on_device(rows, treatment);
  } else if (dense != nullptr && storage == Storage::dense && !treatment.any()) {
    entries_ = receive(*dense);
    opened = {dense_source(rows)};
  } else {
    opened = open_on_host(*queue_, rows, input_, storage, treatment);
  }
  source_ = std::move(opened.source);
  features_ = std::move(opened.features);

  if (treatment.drops) {
    const Selection kept(features_.kept);
    const Axis axis = treatment.in_rows ? Axis(comm(), kept.count()) : Axis(kept.count());
    if (axis.size() < (treatment.in_rows ? rows.size() : n)) {
      source_ = select(source_, kept, axis, treatment.in_rows);
      (treatment.in_rows ? kept_rows_ : kept_cols_) = kept;
    }
  }
  if (source_->storage() == Storage::callbacks) {
    double means = 0;
    for (Index j = 0; j < std::ssize(features_.mean); ++j)
      means = std::hypot(means, std::abs(features_.mean[j]) * treatment.factor(j));
    // The probes look for what is left of the means in the columns.
    const bool turns = treatment.in_rows && treatment.centres;
    if (turns) source_ = std::make_shared<AdjointSource<T>>(source_);
    source_ = std::make_shared<ProbedSource<T>>(source_, options_.seed,
                                                means * std::sqrt(static_cast<double>(samples)));
    if (turns) source_ = std::make_shared<AdjointSource<T>>(source_);
  }
}

template <class T>
std::shared_ptr<Source<T>> Job<T>::dense_source(const Axis& rows) const {
  const InputParts<T>& given = parts_of(input_);
  const bool is_copy = entries_.owner() != nullptr;
  const bool disposable = is_copy || given.disposable || (given.writable && options_.overwrite);
  return std::make_shared<DenseSource<T>>(*queue_, rows, entries_, disposable);
}

// A matrix is treated on its way to the device. One that is already there has to make that way too,
// unless only its columns are centred.
template <class T>
Opened<T> Job<T>::open_on_device(const Axis& rows, const Treatment& treatment) {
  require(entries_if(input_).has_value(),
          "only a dense matrix in memory can go to a GPU; use the device 'cpu'");
  const bool is_there = input_.device() != "cpu";
  const bool needs_entries =
      treatment.in_rows ? treatment.any() : treatment.scales || treatment.drops;
  const bool by_products = !needs_entries && rows.any(is_there);
  if (is_there) entries_ = receive(*matrix_if<ConstView<T>>(input_));
  Opened<T> opened;
  if (!is_there || !by_products) {
    Entries entries = entries_if(input_).value_or(Entries{});
    if (is_there) {
      const Matrix<T> host = download_matrix<T>(*queue_, entries_);
      entries = entries_of<T>(host);
      entries.owner = host.owner();
    }
    Survey<T> survey = survey_of<T>(by_products ? Treatment{} : treatment, rows, entries);
    const Matrix<T> copy = upload_entries(*queue_, entries.mapped(survey.map));
    entries_ = {copy, copy.owner()};
    opened.features = std::move(survey.features);
  }
  opened.source = dense_source(rows);
  return by_products && treatment.centres ? centre_by_products(opened.source, false) : opened;
}

template <class T>
Options Job<T>::retarget(const Options& target) const {
  Options next = options_;
  next.rtol = target.rtol;
  next.atol = target.atol;
  next.variance = target.variance;
  next.rank = target.rank;
  next.max_rank = target.max_rank;
  next.progress = target.progress;
  return agreed(next);
}

template <class T>
Matrix<const T> Job<T>::receive(ConstView<T> x) const {
  require(x.empty() || x.data() != nullptr, "a ", x.rows(), " x ", x.cols(),
          " matrix has a null data pointer");
  if (queue_->is_host()) return {x, nullptr};
  Matrix<T> copy;
  if (input_.device() == "cpu") {
    copy = upload_entries(*queue_, entries_of(x));
  } else {
    queue_->adopt(x.empty() ? nullptr : x.data(), parts_of(input_).stream);
    if (is_column_major(x) || is_row_major(x)) return {x, nullptr};
    copy = copy_of(*queue_, x, nearest_order(x));
  }
  return {copy, copy.owner()};
}

template <class T>
Matrix<T> Job<T>::deliver(const Matrix<T>& result) const {
  if (queue_->is_host()) return result;
  if (input_.device() == "cpu") return download_matrix<T>(*queue_, result);
  queue_->synchronize();
  // A result without an owner lies in A, or in this job's copy of it.
  const std::shared_ptr<void> owner = result.owner() ? result.owner() : entries_.owner();
  return {result, owner ? queue_->hand_over(owner) : nullptr, canonical_device(input_.device())};
}

template <class T>
Matrix<T> Job<T>::deliver_left(const Matrix<T>& factor) const {
  return deliver(kept_rows_ ? kept_rows_->spread<T>(*queue_, factor) : factor);
}

template <class T>
Matrix<T> Job<T>::deliver_right(const Matrix<T>& factor) const {
  if (!kept_cols_) return deliver(factor);
  return deliver(transposed(kept_cols_->spread<T>(*queue_, factor.transposed())));
}

template <class T>
void Job<T>::finish() {
  queue_->synchronize();
  if (timeline_) timeline_->write(*options_.timeline);
  queue_->timeline = nullptr;
  timeline_.reset();
}

template <class T>
void Job<T>::require_unchanged() const {
  if (input_.device() != "cpu") queue_->adopt(nullptr, parts_of(input_).stream);
  require(!source_->has_changed(),
          "A has changed since it was factored, so this factorization cannot be extended");
}

LOWSPAN_INSTANTIATE(Job);

}  // namespace lowspan::detail
