// Runs the example's machine and watchdog, which need no ROS, on one order for each line of input.
#include <iostream>
#include <string>

#include "machine.hpp"
#include "watchdog.hpp"

using namespace dfim_example;

int main(int, char ** arguments) {
  Parameters parameters;
  parameters.grid_voltage = std::stod(arguments[1]);
  parameters.omega_r = std::stod(arguments[2]);
  Machine machine(parameters);
  Watchdog watchdog(0.2);
  std::cout.precision(17);
  for (std::string order, word; std::cin >> order; std::cout << std::endl) {
    double time, u[4];
    std::cin >> time;
    if (order == "beat") {
      std::cout << watchdog.beat(time);
    } else if (order == "admit") {
      std::cin >> word;
      std::cout << int(watchdog.admit(std::stod(word), time)) << ' ' << watchdog.deadline();
    } else {
      std::optional<Windings> command;
      if (order == "drive" && std::cin >> u[0] >> u[1] >> u[2] >> u[3]) {
        command = Windings{Vector(u[0], u[1]), Vector(u[2], u[3])};
      }
      const Windings area = machine.run(command, time);
      for (const Windings & pair : {machine.currents(), area}) {
        for (const Vector value : pair) {
          std::cout << value.real() << ' ' << value.imag() << ' ';
        }
      }
      std::cout << machine.torque() << ' ' << machine.peak_current();
      for (const Vector value : machine.terminal_voltages()) {
        std::cout << ' ' << std::abs(value);
      }
    }
  }
}
