#pragma once

#include "backend/queue.hpp"

namespace lowspan::detail {

/// What all back ends share that work in host memory and finish each operation before returning.
template <class T>
class HostQueue : public Queue<T> {
 public:
  std::shared_ptr<void> allocate(std::size_t bytes) override { return allocate_host_bytes(bytes); }
  std::shared_ptr<void> allocate_host(std::size_t bytes) override { return allocate(bytes); }
  void upload(ConstView<T> host, View<T> to) override { this->copy(host, to, 1); }
  void download(ConstView<T> from, View<T> host) override { this->copy(from, host, 1); }

  std::unique_ptr<Event> make_event(bool /*timed*/) override { return std::make_unique<Reached>(); }
  void record(Event& event) override {
    static_cast<Reached&>(event).time = std::chrono::steady_clock::now();
  }
  void wait(Event& /*event*/) override {}
  void synchronize() override {}

 private:
  struct Reached : Event {
    void synchronize() override {}
    double seconds_after(Event& origin) override {
      return std::chrono::duration<double>(time - static_cast<Reached&>(origin).time).count();
    }

    std::chrono::steady_clock::time_point time;
  };
};

}  // namespace lowspan::detail
