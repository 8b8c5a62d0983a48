// The members of `Runner` as C functions, for ctypes.
#include <algorithm>
#include <cstdio>

#include "fake_interfaces.hpp"

using mrarl_ros::Runner;

extern "C" {

Runner* create(const char* states, const char* commands, long rate, char* error) {
  try {
    return new Runner(split(states), split(commands), rate);
  } catch (const std::exception& refusal) {
    std::snprintf(error, 500, "%s", refusal.what());
    return nullptr;
  }
}

void destroy(Runner* runner) { delete runner; }
void activate(Runner* runner) { runner->activate(); }
void poll_runner(Runner* runner) { runner->poll(); }
bool stop(Runner* runner, long ms) { return runner->stop(std::chrono::milliseconds(ms)); }
void submit(Runner* runner, const std::uint64_t* words, long size) { runner->submit({words, words + size}); }

void deactivate(Runner* runner, double* commands) {
  Arrays drive(nullptr, commands);
  runner->deactivate(drive);
}

void update(Runner* runner, long now, double* states, double* commands, double* references, long refused) {
  Arrays drive(states, commands, refused);
  runner->update(drive, now, references);
}

long take_snapshot(Runner* runner, std::uint64_t* words) {
  mrarl_ros::Words snapshot;
  runner->take_snapshot(snapshot);
  return std::copy(snapshot.begin(), snapshot.end(), words) - words;
}

long take_samples(Runner* runner, double* values) {
  std::vector<double> rows;
  runner->take_samples(rows);
  return std::copy(rows.begin(), rows.end(), values) - values;
}
}
