// Runs the example's phase drive, which needs no ROS, on one order for each line of input.
#include <iostream>
#include <map>
#include <string>

#include "phase_bench.hpp"

using namespace dfim_example;

double number() {
  std::string word;
  std::cin >> word;
  return std::stod(word);
}

int main(int count, char ** arguments) {
  BenchParameters p;
  const std::map<std::string, double *> known = {
    {"speed", &p.machine.speed}, {"inertia", &p.machine.inertia},
    {"grid_voltage", &p.power.grid_voltage}, {"pwm_frequency", &p.power.pwm_frequency},
    {"dead_time", &p.power.dead_time}, {"dc_voltage", &p.power.dc_voltage},
    {"dc_resistance", &p.power.dc_resistance}, {"current_noise", &p.sensors.current_noise},
    {"voltage_noise", &p.sensors.voltage_noise}, {"current_offset", &p.sensors.current_offset},
    {"watchdog", &p.watchdog}};
  for (int k = 1; k < count; k += 2) {
    *known.at(arguments[k]) = std::stod(arguments[k + 1]);
  }
  PhaseBench bench(p);
  SynchronisedClock clock(bench.period());
  std::cout.precision(17);
  for (std::string order; std::cin >> order;) {
    if (order == "write") {
      PhaseCommand command;
      for (Phases & legs : command.duties) {
        legs = {number(), number(), number()};
      }
      command.enable = number();
      command.breaker = number();
      command.heartbeat = number();
      bench.write(command);
    } else if (order == "wake") {
      const double host_time = number();
      clock.synchronise(host_time);
      std::cout << clock.time(host_time) << std::endl;
    } else {
      bench.run_until(number());
      const PhaseMeasurement m = bench.read();
      for (const Phases & x :
           {m.currents[STATOR], m.currents[ROTOR], m.stator_voltages, m.grid_voltages}) {
        std::cout << to_vector(x).real() << ' ' << to_vector(x).imag() << ' ';
      }
      for (const double value :
           {m.angle, m.dc_voltage, m.breaker_closed, m.fault, m.time, m.heartbeat,
            m.torque, m.speed, m.reactive_power, m.peak_current, m.switching}) {
        std::cout << value << ' ';
      }
      std::cout << std::endl;
    }
  }
}
