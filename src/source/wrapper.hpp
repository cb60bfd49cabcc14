#pragma once

#include <memory>

#include "source/source.hpp"

namespace lowspan::detail {

/// A pointer that does not own the source, which must outlive its holder.
template <class T>
std::shared_ptr<Source<T>> borrowed(Source<T>& a) {
  return {std::shared_ptr<void>(), &a};
}

/// A source that is made from another, and so depends on the same memory of the caller's.
template <class T>
class Wrapper : public Source<T> {
 public:
  bool has_changed() final { return a_->has_changed(); }
  void detach() final { a_->detach(); }

 protected:
  /// It has the layout and the magnitude of `a` until it sets its own.
  Wrapper(const std::shared_ptr<Source<T>>& a, const Axis& rows, const Axis& cols)
      : Source<T>(a->queue(), rows, cols, a->layout(), a->magnitude()), a_(a) {}
  explicit Wrapper(const std::shared_ptr<Source<T>>& a)
      : Wrapper(a, a->row_axis(), a->col_axis()) {}

  Source<T>& inner() const { return *a_; }

 private:
  std::shared_ptr<Source<T>> a_;
};

}  // namespace lowspan::detail
