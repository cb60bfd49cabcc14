#pragma once

// Collectives that cannot hang on another process's error. Each begins with a roll call of fixed
// size, which a process that has failed answers from `together`, wherever it was.

#include <functional>
#include <span>
#include <vector>

#include "backend/queue.hpp"
#include "lowspan/communicator.hpp"

namespace lowspan::detail {

/// The values are on the host, unless `place` has a stream.
void sum_over(Communicator& comm, std::span<float> values, CudaPlace place = {});
void sum_over(Communicator& comm, std::span<double> values, CudaPlace place = {});

/// The values of all processes, one after the other.
std::vector<double> gather_over(Communicator& comm, std::span<const double> values);

/// Runs `work` on every process. If it throws on any, all throw the same error, which names the
/// first such process, but one that was interrupted throws its interrupt. With no communicator, or
/// one process, it just runs `work`.
void together(Communicator* comm, const std::function<void()>& work);

}  // namespace lowspan::detail
