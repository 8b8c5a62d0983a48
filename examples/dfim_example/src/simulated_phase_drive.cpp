// A hardware component that keeps the phase contract of docs/hardware.md, on a simulated bench.
//
// To make it yours, replace `bench_` by your fieldbus: read() fetches a `PhaseMeasurement`, and
// write() sends a `PhaseCommand`. What gate_logic.hpp does belongs in your drive's firmware.

#include <chrono>
#include <optional>
#include <stdexcept>
#include <string>

#include "gpio_component.hpp"
#include "phase_bench.hpp"
#include "pluginlib/class_list_macros.hpp"

namespace dfim_example {

class SimulatedPhaseDrive : public GpioComponent {
public:
  CallbackReturn on_activate(const rclcpp_lifecycle::State &) override {
    clear_commands();
    active_ = true;
    return CallbackReturn::SUCCESS;
  }

  CallbackReturn on_deactivate(const rclcpp_lifecycle::State &) override {
    active_ = false;
    RCLCPP_INFO(
      logger_, "peak current: %.1f A; blocks by the watchdog: %.0f; the bridges are %s",
      measurement_.peak_current, measurement_.watchdog_blocks,
      measurement_.switching ? "switching" : "blocked");
    bench_->write({});
    return CallbackReturn::SUCCESS;
  }

  return_type read(const rclcpp::Time &, const rclcpp::Duration &) override {
    const double now = host_time();
    clock_->synchronise(now);
    bench_->run_until(clock_->time(now));
    measurement_ = bench_->read();
    return return_type::OK;
  }

  return_type write(const rclcpp::Time &, const rclcpp::Duration &) override {
    const double time = clock_->time(host_time());
    if (active_ && std::isfinite(time)) {
      bench_->run_until(time);  // a command that comes too late for the next period misses it
      bench_->write(command_);
    }
    return return_type::OK;
  }

private:
  static double host_time() {
    const auto now = std::chrono::steady_clock::now().time_since_epoch();
    return std::chrono::duration<double>(now).count();
  }

  // Humble does not tell a component the manager's rate.
  template <class Info>
  static auto manager_rate(const Info & info, int) -> decltype(1.0 * info.rw_rate) {
    return info.rw_rate;
  }
  template <class Info>
  static double manager_rate(const Info &, long) { return PowerParameters().pwm_frequency; }

  void set_up() override {
    bench_.emplace(bench_parameters());
    clock_.emplace(bench_->period());
    name_interfaces();
    for (const auto & [name, value] : commands_) {
      if (!has(gpio().command_interfaces, name)) {
        throw std::invalid_argument("the URDF lacks the command interface " + name);
      }
    }
    if (!has(gpio().state_interfaces, "heartbeat")) {
      throw std::invalid_argument("the URDF lacks the state interface heartbeat");
    }
  }

  BenchParameters bench_parameters() const {
    BenchParameters p;
    p.power.pwm_frequency = manager_rate(info_, 0);
    read_parameters({
      {"L1", {&p.machine.L1, POSITIVE}},
      {"L2", {&p.machine.L2, POSITIVE}},
      {"Lm", {&p.machine.Lm, POSITIVE}},
      {"R1", {&p.machine.R1, NOT_NEGATIVE}},
      {"R2", {&p.machine.R2, NOT_NEGATIVE}},
      {"pole_pairs", {&p.machine.pole_pairs, POSITIVE}},
      {"speed", {&p.machine.speed, ANY}},
      {"inertia", {&p.machine.inertia, NOT_NEGATIVE}},
      {"damping", {&p.machine.damping, NOT_NEGATIVE}},
      {"turns_ratio", {&p.power.turns_ratio, POSITIVE}},
      {"grid_voltage", {&p.power.grid_voltage, NOT_NEGATIVE}},
      {"grid_frequency", {&p.power.grid_frequency, POSITIVE}},
      {"contactor_time", {&p.power.contactor_time, NOT_NEGATIVE}},
      {"pwm_frequency", {&p.power.pwm_frequency, POSITIVE}},
      {"dead_time", {&p.power.dead_time, NOT_NEGATIVE}},
      {"ripple_current", {&p.power.ripple_current, POSITIVE}},
      {"dc_voltage", {&p.power.dc_voltage, POSITIVE}},
      {"dc_resistance", {&p.power.dc_resistance, NOT_NEGATIVE}},
      {"dc_capacitance", {&p.power.dc_capacitance, POSITIVE}},
      {"current_noise", {&p.sensors.current_noise, NOT_NEGATIVE}},
      {"voltage_noise", {&p.sensors.voltage_noise, NOT_NEGATIVE}},
      {"current_offset", {&p.sensors.current_offset, ANY}},
      {"encoder_counts", {&p.sensors.encoder_counts, POSITIVE}},
      {"encoder_offset", {&p.sensors.encoder_offset, ANY}},
      {"watchdog", {&p.watchdog, POSITIVE}},
    });
    if (p.machine.Lm * p.machine.Lm >= p.machine.L1 * p.machine.L2) {
      throw std::invalid_argument("Lm^2 must be below L1 L2");
    }
    if (p.machine.pole_pairs != std::floor(p.machine.pole_pairs)) {
      throw std::invalid_argument("pole_pairs must be a whole number");
    }
    if (p.watchdog > 0 && p.watchdog * p.power.pwm_frequency < 1) {
      throw std::invalid_argument("the watchdog must last at least one PWM period");
    }
    return p;
  }

  void name_interfaces() {
    PhaseMeasurement & m = measurement_;
    states_ = {
      {"angle", &m.angle}, {"u_dc", &m.dc_voltage}, {"fault", &m.fault}, {"time", &m.time},
      {"heartbeat", &m.heartbeat}, {"torque", &m.torque}, {"speed", &m.speed},
      {"reactive_power", &m.reactive_power}, {"peak_current", &m.peak_current},
      {"switching", &m.switching}, {"watchdog_blocks", &m.watchdog_blocks}};
    commands_ = {{"enable", &command_.enable}, {"heartbeat", &command_.heartbeat}};
    name_phases(states_, "i_s", m.currents[STATOR]);
    name_phases(states_, "i_r", m.currents[ROTOR]);
    name_phases(commands_, "d_r", command_.duties[ROTOR]);
    if (bench_->on_grid()) {
      name_phases(states_, "u_s", m.stator_voltages);
      name_phases(states_, "u_g", m.grid_voltages);
      states_["breaker_closed"] = &m.breaker_closed;
      commands_["breaker"] = &command_.breaker;
    } else {
      name_phases(commands_, "d_s", command_.duties[STATOR]);
    }
  }

  static void name_phases(Variables & variables, const std::string & prefix, Phases & phases) {
    for (std::size_t k = 0; k < phases.size(); ++k) {
      variables[prefix + "abc"[k]] = &phases[k];
    }
  }

  PhaseMeasurement measurement_;
  PhaseCommand command_;
  std::optional<PhaseBench> bench_;
  std::optional<SynchronisedClock> clock_;
  bool active_ = false;
};

}  // namespace dfim_example

PLUGINLIB_EXPORT_CLASS(dfim_example::SimulatedPhaseDrive, hardware_interface::SystemInterface)
