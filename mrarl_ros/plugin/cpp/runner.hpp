// All that the plugin does with signals, threads and stopping. It needs no ROS.
#pragma once

#include <atomic>
#include <chrono>
#include <cstdint>
#include <mutex>
#include <string>
#include <vector>

#include "program.h"
#include "ring.hpp"

namespace mrarl_ros {

using Names = std::vector<std::string>;
using Words = std::vector<std::uint64_t>;

// The drive's interfaces, in the order of the names that the `Runner` was given.
class Interfaces {
 public:
  virtual ~Interfaces() = default;
  virtual double read_state(std::size_t index) = 0;  // NaN if it cannot be read
  virtual bool write_command(std::size_t index, double value) = 0;
};

// The names of the kernels' three rows, and the commands that block the pulses.
struct Contract {
  Names signals, references, commands;
  std::vector<double> blocked;
};

// Runs a drive whose state comes as an image from Python. mirror.py describes the messages.
//
// One thread at a time owns the drive's state, by `busy_`. While the runner is active that is the
// thread of `update`, which never allocates, locks, logs, throws or waits.
class Runner {
 public:
  // Throws std::invalid_argument for a drive that cannot be stopped safely.
  Runner(const Names& states, const Names& commands, unsigned rate);

  // Whether a command interface belongs to a contract. Any other is left to other controllers.
  static bool is_commanded(const std::string& name);
  const Names& reference_names() const { return contract_.references; }
  const Names& sample_columns() const { return columns_; }

  // For the manager. `deactivate` blocks the pulses, and may overlap an `update`.
  void activate();
  void deactivate(Interfaces& drive);
  // `now` is in ns. `references` is null unless another controller is chained before this one.
  void update(Interfaces& drive, std::int64_t now, const double* references) noexcept;

  // For any thread. `stop` returns true once the ramp-down has ended.
  void submit(const Words& request);
  bool stop(std::chrono::milliseconds patience);

  // For one thread that publishes. `poll` serves the requests while no `update` does.
  void poll();
  bool take_snapshot(Words& snapshot);
  void take_samples(std::vector<double>& rows);

 private:
  void serve_requests() noexcept;
  bool serve(const Words& request) noexcept;
  bool load(const std::uint64_t* payload, std::size_t size) noexcept;
  bool patch(const std::uint64_t* payload, std::size_t size) noexcept;
  bool handle(std::int64_t request) noexcept;
  bool write(Interfaces& drive) noexcept;
  void record_snapshot(bool chained) noexcept;
  void record_sample(double update_time) noexcept;

  const std::size_t contract_index_;
  const Contract& contract_;
  const unsigned rate_;
  Names columns_;
  // Where each signal and each command of the contract is among the drive's interfaces, or -1
  std::vector<int> signal_at_, command_at_;
  int heartbeat_state_, heartbeat_command_;

  // These belong to the thread that holds `busy_`.
  Words image_;  // empty until one is loaded
  std::vector<double> scratch_, states_, signals_, references_, commands_, written_;
  mrarl_memory memory_;
  mrarl_status status_{};
  double heartbeat_ = 0.0;
  std::uint64_t served_;  // the number of the last request
  bool accepted_ = true, priority_checked_ = false, lacks_priority_ = false;
  std::int64_t served_at_ = 0, snapshot_at_ = 0;

  std::atomic<bool> busy_{false}, active_{false}, controlling_{false}, stop_asked_{false};
  std::mutex submitting_;
  Ring<Words> requests_, snapshots_;
  Ring<std::vector<double>> samples_;
};

}  // namespace mrarl_ros
