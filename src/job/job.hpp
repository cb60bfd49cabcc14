#pragma once

#include <memory>

#include "backend/team.hpp"
#include "comm/collectives.hpp"
#include "input/open.hpp"
#include "lowspan/input.hpp"
#include "lowspan/options.hpp"
#include "source/selected.hpp"

namespace lowspan::detail {

/// Runs the work of an entry point on the call's team, and on all its processes together.
inline void run_call(const Options& options, const std::function<void()>& work) {
  together(options.comm.get(), [&] {
    const Team team(options);
    work();
  });
}

/// Which of a matrix's lines are its features, and whether their means are subtracted. Those of
/// rows are if the options say so.
enum class FeaturesAre { columns, centred_columns, rows };

/// Where one factorization runs and what it runs on: the user's input and options, checked and
/// turned into a queue and a source.
template <class T>
class Job {
 public:
  /// A given queue is used whatever the options say. The source lacks the dropped features, and
  /// features that are rows are multiplied by any `row_factors`.
  Job(const Input<T>& input, const Options& options, std::unique_ptr<Queue<T>> queue = nullptr,
      FeaturesAre features = FeaturesAre::columns,
      const std::optional<std::vector<double>>& row_factors = {});

  Queue<T>& queue() const { return *queue_; }
  Source<T>& source() const { return *source_; }
  const Features<T>& features() const { return features_; }
  /// The options as all processes follow them.
  const Options& options() const { return options_; }
  /// The same for a later target.
  Options retarget(const Options& target) const;
  Communicator* comm() const { return options_.comm.get(); }

  /// A matrix that lives where the input does, as the queue can read it.
  Matrix<const T> receive(ConstView<T> x) const;
  /// A finished matrix, moved to where the input lives.
  Matrix<T> deliver(const Matrix<T>& result) const;
  /// The same for a factor with the source's rows, or its columns, with zeros at dropped features.
  Matrix<T> deliver_left(const Matrix<T>& factor) const;
  Matrix<T> deliver_right(const Matrix<T>& factor) const;
  /// Waits for all work on A, and writes the timeline if one was asked for.
  void finish();

  /// Throws unless A still has the norm that it had.
  void require_unchanged() const;

 private:
  void open(FeaturesAre features, const std::optional<std::vector<double>>& row_factors);
  Opened<T> open_on_device(const Axis& rows, const Treatment& treatment);
  /// The source of `entries_`.
  std::shared_ptr<Source<T>> dense_source(const Axis& rows) const;

  Input<T> input_;
  Options options_;
  std::unique_ptr<Queue<T>> queue_;
  std::unique_ptr<Timeline> timeline_;
  Matrix<const T> entries_;
  std::shared_ptr<Source<T>> source_;
  Features<T> features_;
  /// The kept rows or columns, if any were dropped.
  std::optional<Selection> kept_rows_;
  std::optional<Selection> kept_cols_;
};

}  // namespace lowspan::detail
