#pragma once

// Streams, their libraries' handles and their memory are slow to make and stall the device when
// they go, so they are kept from call to call. A stream serves one call at a time.

#include "backend/device/shelf.hpp"
#include "backend/device/stream.hpp"

namespace lowspan::detail {

class StreamPool;

/// A stream with the memory that its earlier work has used.
class PooledStream {
 public:
  PooledStream(StreamPool& pool, std::unique_ptr<Stream> stream);

  /// For giving it work.
  Stream& stream() {
    has_work_ = true;
    return *stream_;
  }
  const Stream& idle_stream() const { return *stream_; }
  Solver* solver();
  int device_index() const;
  void synchronize();

  /// Both kinds of memory may be released while the stream still has work on them.
  std::shared_ptr<void> allocate(std::size_t bytes);
  std::shared_ptr<void> allocate_pinned(std::size_t bytes);
  /// An owner of the same memory, which is not used again until the work of all streams is past the
  /// point at which that owner was dropped.
  std::shared_ptr<void> hand_over(std::shared_ptr<void> memory);

  std::shared_ptr<PooledStream> sibling();

 private:
  friend class StreamPool;

  StreamPool& pool_;
  std::unique_ptr<Stream> stream_;
  bool has_work_ = false;
  std::shared_ptr<Shelf> memory_ = std::make_shared<Shelf>();
  /// The host writes to pinned memory at once, so a released block waits for the next
  /// `synchronize`.
  std::shared_ptr<Shelf> pinned_ = std::make_shared<Shelf>();
  std::shared_ptr<Shelf> released_pinned_ = std::make_shared<Shelf>();
};

/// A stream that goes back to the pool when its last owner has gone and its work is done.
std::shared_ptr<PooledStream> borrow_stream(const Driver& driver, int index);

/// Frees all that the pools keep and no call is using.
void empty_stream_pools();

/// Asks the other libraries of the process to free their cached memory, when a device is full. It
/// is set once, before any device is used.
std::function<void()>& free_foreign_caches();

}  // namespace lowspan::detail
