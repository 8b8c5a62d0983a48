#include "runner.hpp"

#include <sched.h>

#include <algorithm>
#include <cmath>
#include <cstring>
#include <iterator>
#include <limits>
#include <random>
#include <stdexcept>
#include <thread>

namespace mrarl_ros {
namespace {

using Clock = std::chrono::steady_clock;
using namespace std::chrono_literals;

constexpr double kNaN = std::numeric_limits<double>::quiet_NaN();
constexpr std::size_t kRequests = 8, kSnapshots = 32, kSamples = 16384;  // slots of each ring
constexpr std::size_t kLongestMessage = MRARL_MAX_IMAGE_WORDS + 32;
constexpr std::int64_t kSnapshotPeriod = 30'000'000;  // ns, while no report is due
constexpr int kBlockingAttempts = 100;  // an interface refuses a value while another thread reads it

const Contract kContracts[] = {MRARL_CONTRACTS};

int find(const Names& names, const std::string& name) {
  const auto found = std::find(names.begin(), names.end(), name);
  return found == names.end() ? -1 : static_cast<int>(found - names.begin());
}

std::vector<int> find_all(const Names& names, const Names& wanted) {
  std::vector<int> places;
  for (const auto& name : wanted) places.push_back(find(names, name));
  return places;
}

std::uint64_t bit_mask(const std::vector<int>& places, int heartbeat) {
  std::uint64_t mask = heartbeat >= 0;
  for (std::size_t k = 0; k < places.size(); k++) mask |= std::uint64_t{places[k] >= 0} << (k + 1);
  return mask;
}

bool has_realtime_priority() {
  sched_param parameters{};
  return sched_getparam(0, &parameters) == 0 && parameters.sched_priority > 0;
}

}  // namespace

Runner::Runner(const Names& states, const Names& commands, unsigned rate)
    : contract_index_(find(commands, MRARL_PHASE_COMMAND) < 0 ? MRARL_DQ : MRARL_PHASES),
      contract_(kContracts[contract_index_]),
      rate_(rate),
      columns_{"sec", "nanosec", "update_time"},
      signal_at_(find_all(states, contract_.signals)),
      command_at_(find_all(commands, contract_.commands)),
      heartbeat_state_(find(states, "heartbeat")),
      heartbeat_command_(find(commands, "heartbeat")),
      scratch_(MRARL_SCRATCH_WORDS),
      states_(states.size()),
      signals_(contract_.signals.size()),
      references_(contract_.references.size()),
      commands_(contract_.blocked),
      written_(commands.size(), kNaN),
      served_(std::uint64_t{std::random_device{}()} << 30),
      requests_(kRequests, Words(kLongestMessage)),
      snapshots_(kSnapshots, Words(kLongestMessage)),
      samples_(kSamples, std::vector<double>(columns_.size() + states.size() + commands.size())) {
  if (find(commands, "enable") < 0)
    throw std::invalid_argument(
        "the drive has no command interface `enable`. The manager repeats the last command "
        "forever, so nothing could block the pulses after a deactivation or an error");
  for (const auto& name : states) columns_.push_back("state/" + name);
  for (const auto& name : commands) columns_.push_back("command/" + name);
  image_.reserve(MRARL_MAX_IMAGE_WORDS);
  const auto length = [](const auto& row) { return static_cast<std::int32_t>(row.size()); };
  memory_ = {image_.data(),    scratch_.data(),  signals_.data(),     references_.data(),
             commands_.data(), length(signals_), length(references_), length(commands_)};
}

bool Runner::is_commanded(const std::string& name) {
  const auto has_it = [&](const Contract& one) { return find(one.commands, name) >= 0; };
  return name == "heartbeat" || std::any_of(std::begin(kContracts), std::end(kContracts), has_it);
}

// The manager's side

void Runner::activate() { active_ = true; }

void Runner::deactivate(Interfaces& drive) {
  if (!active_.exchange(false)) return;
  while (busy_.exchange(true)) std::this_thread::sleep_for(20us);
  handle(MRARL_BLOCK);
  commands_ = contract_.blocked;
  for (int attempt = 0; !write(drive) && attempt < kBlockingAttempts; attempt++)
    std::this_thread::sleep_for(20us);
  busy_ = false;
}

void Runner::update(Interfaces& drive, std::int64_t now, const double* references) noexcept {
  if (busy_.exchange(true)) return;
  if (active_) {
    const auto begun = Clock::now();
    if (!priority_checked_) lacks_priority_ = !has_realtime_priority();
    priority_checked_ = true;
    serve_requests();

    for (std::size_t k = 0; k < states_.size(); k++) states_[k] = drive.read_state(k);
    for (std::size_t k = 0; k < signals_.size(); k++)
      signals_[k] = signal_at_[k] < 0 ? kNaN : states_[signal_at_[k]];
    for (std::size_t k = 0; k < references_.size(); k++)
      references_[k] = references ? references[k] : kNaN;
    if (!image_.empty()) status_ = mrarl_update(&memory_, now);
    controlling_ = status_.active;
    const bool sampled = status_.sampled;
    if (sampled) heartbeat_ = heartbeat_state_ < 0 ? heartbeat_ + 1.0 : states_[heartbeat_state_];
    write(drive);

    if (status_.report_due || std::llabs(now - snapshot_at_) >= kSnapshotPeriod) {
      snapshot_at_ = now;
      record_snapshot(references != nullptr);
    }
    if (sampled) record_sample(std::chrono::duration<double>(Clock::now() - begun).count());
  }
  busy_ = false;
}

// The heartbeat goes last, and only after all other commands, as it declares them fresh.
bool Runner::write(Interfaces& drive) noexcept {
  bool complete = true;
  const auto put = [&](int at, double value) {
    if (at >= 0) complete &= drive.write_command(at, written_[at] = value);
  };
  for (std::size_t k = 0; k < commands_.size(); k++) put(command_at_[k], commands_[k]);
  if (complete) put(heartbeat_command_, heartbeat_);
  return complete;
}

// Requests

void Runner::submit(const Words& request) {
  const std::lock_guard<std::mutex> lock(submitting_);
  Words* slot = requests_.back();  // if there is none, the companion sends its request again
  if (!slot || request.size() < MRARL_REQUEST_HEADER || request.size() > kLongestMessage) return;
  slot->assign(request.begin(), request.end());
  requests_.push();
}

bool Runner::stop(std::chrono::milliseconds patience) {
  stop_asked_ = true;
  const auto deadline = Clock::now() + patience;
  while (stop_asked_ || controlling_) {
    if (Clock::now() > deadline) return false;
    std::this_thread::sleep_for(1ms);
  }
  return true;
}

// At most one request is served in a cycle, which bounds its time. Only the next number counts, and
// the first is random. So a request that is repeated, or played from a bag, has no effect.
void Runner::serve_requests() noexcept {
  if (const Words* request = requests_.front()) {
    if ((*request)[MRARL_AT_NUMBER] == served_ + 1) {
      accepted_ = serve(*request);
      served_++;
      served_at_ = status_.stamp;
    }
    requests_.pop();
  }
  if (stop_asked_) {
    handle(MRARL_STOP);
    stop_asked_ = false;
  }
}

bool Runner::serve(const Words& request) noexcept {
  const std::uint64_t kind = request[MRARL_AT_KIND];
  const std::uint64_t* payload = request.data() + MRARL_REQUEST_HEADER;
  const std::size_t size = request.size() - MRARL_REQUEST_HEADER;
  if (kind == MRARL_LOAD) return load(payload, size);
  if (image_.empty() || request[MRARL_AT_TARGET] != image_[MRARL_AT_IDENTITY]) return false;
  if (kind == MRARL_PATCH) return patch(payload, size);
  if (kind == MRARL_START && !active_) return false;  // or the machine would start at activation
  if (kind == MRARL_SET_REFERENCES) {
    if (size != references_.size()) return false;
    std::memcpy(references_.data(), payload, size * sizeof(double));
  }
  return handle(static_cast<std::int64_t>(kind));
}

// The payload is a checksum, and then the image.
bool Runner::load(const std::uint64_t* payload, std::size_t size) noexcept {
  if (status_.active || size == 0) return false;
  if (!mrarl_image_fits(payload + 1, size - 1, payload[0], contract_index_)) return false;
  image_.assign(payload + 1, payload + size);  // within its capacity
  return handle(MRARL_BLOCK);
}

// The payload is pairs of an index and a word. All are written, or none.
bool Runner::patch(const std::uint64_t* payload, std::size_t size) noexcept {
  if (size % 2) return false;
  for (std::size_t k = 0; k < size; k += 2)
    if (payload[k] < MRARL_IMAGE_HEADER || payload[k] >= image_.size()) return false;
  for (std::size_t k = 0; k < size; k += 2) image_[payload[k]] = payload[k + 1];
  return true;
}

bool Runner::handle(std::int64_t request) noexcept {
  if (image_.empty()) return false;
  status_ = mrarl_handle(&memory_, request);
  controlling_ = status_.active;
  return status_.accepted;
}

// Snapshots and samples. If their thread falls behind, they are dropped and control goes on.

void Runner::record_snapshot(bool chained) noexcept {
  Words* slot = snapshots_.back();
  if (!slot) return;
  const std::uint64_t header[] = {  // as `SnapshotHeader` in mirror.py
      mrarl_fingerprint,
      contract_index_,
      bit_mask(signal_at_, heartbeat_state_),
      bit_mask(command_at_, heartbeat_command_),
      rate_,
      active_,
      chained,
      lacks_priority_,
      served_,
      accepted_,
      static_cast<std::uint64_t>(served_at_),
      active_ && status_.report_due};
  slot->assign(std::begin(header), std::end(header));  // within its capacity
  slot->insert(slot->end(), image_.begin(), image_.end());
  snapshots_.push();
  if (status_.report_due) handle(MRARL_REPORTED);
}

void Runner::record_sample(double update_time) noexcept {
  std::vector<double>* row = samples_.back();
  if (!row) return;
  const auto stamp = std::lldiv(status_.stamp, 1'000'000'000);
  const double first[] = {static_cast<double>(stamp.quot), static_cast<double>(stamp.rem), update_time};
  auto at = std::copy(std::begin(first), std::end(first), row->begin());
  at = std::copy(states_.begin(), states_.end(), at);
  std::copy(written_.begin(), written_.end(), at);
  samples_.push();
}

void Runner::poll() {
  if (active_ || busy_.exchange(true)) return;
  if (!active_) {
    serve_requests();
    record_snapshot(false);
  }
  busy_ = false;
}

bool Runner::take_snapshot(Words& snapshot) {
  const Words* slot = snapshots_.front();
  if (!slot) return false;
  snapshot = *slot;
  snapshots_.pop();
  return true;
}

void Runner::take_samples(std::vector<double>& rows) {
  rows.clear();
  for (std::size_t count = 0; count < kSamples && samples_.front(); count++, samples_.pop())
    rows.insert(rows.end(), samples_.front()->begin(), samples_.front()->end());
}

}  // namespace mrarl_ros
