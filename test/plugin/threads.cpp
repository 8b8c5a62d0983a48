// All the threads of a manager at once, for the thread sanitizer: threads STATES COMMANDS < payload.
// The drive is a dq one that reads zero. It prints what it has counted.
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <iostream>
#include <thread>

#include "fake_interfaces.hpp"

using namespace std::chrono_literals;
using mrarl_ros::Words;

static thread_local bool in_update = false;
static std::atomic<int> allocations{0};

void* operator new(std::size_t size) {
  allocations += in_update;
  return std::malloc(size);
}
void operator delete(void* memory) noexcept { std::free(memory); }
void operator delete(void* memory, std::size_t) noexcept { std::free(memory); }

// Like the manager's own interfaces, `enable` may be read by any thread. The others may not.
struct Watched : Arrays {
  using Arrays::Arrays;
  std::atomic<bool> enabled{false};
  bool write_command(std::size_t index, double value) override {
    if (index == 0) enabled = value == 1.0;
    return Arrays::write_command(index, value);
  }
};

int main(int, char** arguments) {
  Words load;
  for (std::uint64_t word; std::cin >> word;) load.push_back(word);
  const std::uint64_t identity = load[1 + MRARL_AT_IDENTITY];
  mrarl_ros::Runner runner(split(arguments[1]), split(arguments[2]), 500);
  double states[16] = {}, commands[16] = {};
  Watched drive(states, commands);
  std::atomic<bool> running{true};
  std::atomic<std::uint64_t> served{0};

  std::thread loop([&] {
    for (std::int64_t now = 0; running; now += 2'000'000) {
      in_update = true;
      runner.update(drive, now, nullptr);
      in_update = false;
      std::this_thread::sleep_for(20us);
    }
  });
  std::thread publisher([&] {
    Words snapshot;
    for (std::vector<double> rows; running; std::this_thread::sleep_for(200us)) {
      runner.poll();
      while (runner.take_snapshot(snapshot)) served = snapshot[8];  // `SnapshotHeader.served`
      runner.take_samples(rows);
    }
  });
  const auto request = [&](std::uint64_t kind, Words words) {
    const std::uint64_t number = served + 1;
    words.insert(words.begin(), {number, kind, identity});
    std::thread twice([&] { runner.submit(words); });
    runner.submit(words);
    twice.join();
    for (; served != number; std::this_thread::sleep_for(1ms)) runner.submit(words);
  };

  while (!served) std::this_thread::sleep_for(1ms);
  int left_enabled = 0, stopped = 0;
  for (int round = 0; round < 20; round++) {
    request(MRARL_LOAD, load);
    runner.activate();
    request(MRARL_PATCH, {load.size() - 2, 0});
    request(MRARL_START, {});
    if (round % 4 == 0) stopped += runner.stop(60s);
    runner.deactivate(drive);
    commands[1] = 0.0;  // a race if `update` still writes
    std::this_thread::sleep_for(1ms);
    left_enabled += drive.enabled;
  }
  running = false;
  loop.join();
  publisher.join();
  std::printf("allocations %d, left enabled %d, stopped %d\n", allocations.load(), left_enabled, stopped);
}
