// A doubly fed induction machine behind two bridges, or behind one and the grid.
//
// Vectors are complex numbers u + jv of peak values, in the frame that turns at omega_0:
//
//     d psi / dt = voltage - R current - j omega psi,      psi = L current
//
// with omega = omega_0 for the stator, and omega_0 - omega_r for the rotor.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <complex>
#include <optional>

#include "space_vector.hpp"

namespace dfim_example {

// SI units, electrical speeds, and the rotor referred to the stator. These are the paper's machine.
struct Parameters {
  double L1 = 0.02645, L2 = 0.0264, Lm = 0.0257, R1 = 0.036, R2 = 0.038;
  double omega_0 = 444.84951974831466, pole_pairs = 3;
  double omega_r = 389.5574890451344;  // a load machine holds it
  double voltage_limit = 450;          // u_dc / sqrt(3) of each bridge
  double grid_voltage = 0;             // above 0, the stator is on a grid of this peak phase voltage
};

class Machine {
public:
  explicit Machine(const Parameters & parameters) : p_(parameters) {
    if (on_grid()) {  // the breaker closed long ago, and the stator magnetises the machine
      const Vector current = grid() / Vector(p_.R1, p_.omega_0 * p_.L1);
      flux_ = {p_.L1 * current, p_.Lm * current};
    }
  }

  bool on_grid() const { return p_.grid_voltage > 0; }
  Windings currents() const { return currents(flux_); }
  Windings terminal_voltages() const { return terminals_; }  // at this instant
  double peak_current() const { return peak_; }
  double torque() const {
    return 1.5 * p_.pole_pairs * std::imag(std::conj(flux_[STATOR]) * currents()[STATOR]);
  }

  // Run with these voltages, or with the pulses blocked. Return the volt-seconds at the terminals.
  Windings run(const std::optional<Windings> & command, double seconds) {
    const int steps = static_cast<int>(std::ceil(seconds / LONGEST_STEP));
    Windings area{};
    for (int step = 0; step < steps; ++step) {
      const double dt = seconds / steps;
      Windings voltage{};
      if (command) {
        voltage = {limited((*command)[STATOR]), limited((*command)[ROTOR])};
      }
      if (on_grid()) {
        voltage[STATOR] = grid();
      }
      integrate(voltage, dt);
      if (!command) {
        conduct(dt);
        voltage = plus(voltage, diodes_, 1);
      }
      terminals_ = voltage;
      area = plus(area, voltage, dt);
      for (const Vector current : currents()) {
        peak_ = std::max(peak_, std::abs(current));
      }
    }
    return area;
  }

private:
  static constexpr double LONGEST_STEP = 50e-6;  // s

  Vector grid() const { return {0, p_.grid_voltage}; }
  double determinant() const { return p_.L1 * p_.L2 - p_.Lm * p_.Lm; }

  Vector limited(Vector voltage) const {
    return voltage / std::max(1.0, std::abs(voltage) / p_.voltage_limit);
  }

  Windings currents(const Windings & flux) const {
    return {(p_.L2 * flux[STATOR] - p_.Lm * flux[ROTOR]) / determinant(),
            (p_.L1 * flux[ROTOR] - p_.Lm * flux[STATOR]) / determinant()};
  }

  Windings slope(const Windings & flux, const Windings & voltage) const {
    const Windings current = currents(flux);
    const Vector frame(0, p_.omega_0), slip(0, p_.omega_0 - p_.omega_r);
    return {voltage[STATOR] - p_.R1 * current[STATOR] - frame * flux[STATOR],
            voltage[ROTOR] - p_.R2 * current[ROTOR] - slip * flux[ROTOR]};
  }

  void integrate(const Windings & voltage, double dt) {  // Runge-Kutta
    const Windings a = slope(flux_, voltage), b = slope(plus(flux_, a, dt / 2), voltage),
                   c = slope(plus(flux_, b, dt / 2), voltage), d = slope(plus(flux_, c, dt), voltage);
    flux_ = plus(flux_, plus(plus(a, d, 1), plus(b, c, 1), 2), dt / 6);
  }

  // A blocked bridge is a rectifier. Its terminals take the voltage that leaves no current, as far
  // as the DC link allows; beyond that, the diodes conduct. Each winding's voltage moves the other's
  // current too, so they are solved in turns, from the last step's answer.
  void conduct(double dt) {
    const std::array<double, 2> transient = {determinant() / p_.L2, determinant() / p_.L1};
    for (int sweep = 0; sweep < 200; ++sweep) {
      const Windings before = diodes_;
      for (int winding = on_grid() ? ROTOR : STATOR; winding <= ROTOR; ++winding) {
        const Vector current = currents(plus(flux_, diodes_, dt))[winding];
        diodes_[winding] = limited(diodes_[winding] - transient[winding] * current / dt);
      }
      if (std::abs(diodes_[STATOR] - before[STATOR]) < 1e-6 * p_.voltage_limit) {
        break;
      }
    }
    flux_ = plus(flux_, diodes_, dt);
  }

  Parameters p_;
  Windings flux_{}, diodes_{}, terminals_{};
  double peak_ = 0;
};

}  // namespace dfim_example
