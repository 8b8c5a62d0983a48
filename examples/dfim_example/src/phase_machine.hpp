// A doubly fed induction machine at its terminals, with its shaft.
//
// Space vectors are complex numbers of peak values. Each winding's are in its own frame, so that
//
//     d psi_s / dt = u_s - R1 i_s        psi_s = L1 i_s + Lm i_r exp(j theta)
//     d psi_r / dt = u_r - R2 i_r        psi_r = L2 i_r + Lm i_s exp(-j theta)
//
// where theta is the rotor's electrical angle. Rotor values are referred to the stator.
#pragma once

#include <array>
#include <cmath>
#include <complex>

#include "space_vector.hpp"

namespace dfim_example {

// SI units. These are a 7.5 kW machine with the nameplate of config/nameplate.yaml.
struct MachineParameters {
  double L1 = 0.102, L2 = 0.1026, Lm = 0.098, R1 = 0.62, R2 = 0.72;
  double pole_pairs = 2;
  double speed = 140;   // mechanical rad/s, of the load machine
  double inertia = 0;   // at 0, the load machine holds its speed
  double damping = 1;   // N m s: with an inertia, the load torque for each rad/s above that speed
};

// What a winding is connected to. Its voltage is `source`, plus whatever leaves no current, as far
// as diodes to a DC link of `clamp` volts allow.
struct Supply {
  Vector source;
  double clamp;

  static Supply voltage(Vector value) { return {value, 0}; }
  static Supply rectifier(double dc_voltage) { return {0, dc_voltage}; }
  static Supply open() { return {0, INFINITY}; }
};
using Supplies = std::array<Supply, 2>;

class PhaseMachine {
public:
  static constexpr double LONGEST_STEP = 50e-6;  // s

  explicit PhaseMachine(const MachineParameters & parameters)
  : p_(parameters), determinant_(p_.L1 * p_.L2 - p_.Lm * p_.Lm), speed_(p_.speed) {}

  const Windings & currents() const { return currents_; }
  const Windings & voltages() const { return voltages_; }  // the means over the last step
  double angle() const { return angle_; }                  // mechanical rad, within one turn
  double speed() const { return speed_; }
  double torque() const {
    return 1.5 * p_.pole_pairs * std::imag(std::conj(flux_[STATOR]) * currents_[STATOR]);
  }

  // The voltage that the rotor induces in an open stator, at this instant.
  Vector induced_voltage() const {
    const Vector rotation(0, p_.pole_pairs * speed_);
    const Vector slope = (voltages_[ROTOR] - p_.R2 * currents_[ROTOR]) / p_.L2;
    return p_.Lm * (slope + rotation * currents_[ROTOR]) * turn_;
  }

  // One step of the trapezoidal rule, with an Euler step as its predictor.
  void step(const Supplies & supplies, double dt) {
    if (p_.inertia > 0) {  // implicit in the damping, so stable for any inertia
      speed_ = (p_.inertia * speed_ + dt * (torque() + p_.damping * p_.speed)) /
               (p_.inertia + dt * p_.damping);
    }
    angle_ += dt * speed_;
    angle_ -= TURN * std::floor(angle_ / TURN);
    turn_ = std::polar(1.0, p_.pole_pairs * angle_);

    const Windings predicted = currents(flux_after(supplies, currents_, dt));
    flux_ = flux_after(supplies, plus(currents_, plus(predicted, currents_, -1), 0.5), dt);
    currents_ = currents(flux_);
    voltages_ = plus({supplies[STATOR].source, supplies[ROTOR].source}, reaction_, 1);
  }

private:
  Windings currents(const Windings & flux) const {
    return {(p_.L2 * flux[STATOR] - p_.Lm * flux[ROTOR] * turn_) / determinant_,
            (p_.L1 * flux[ROTOR] - p_.Lm * flux[STATOR] * std::conj(turn_)) / determinant_};
  }

  Windings flux_after(const Supplies & supplies, const Windings & mean_current, double dt) {
    const Windings slope = {supplies[STATOR].source - p_.R1 * mean_current[STATOR],
                            supplies[ROTOR].source - p_.R2 * mean_current[ROTOR]};
    const Windings flux = plus(flux_, slope, dt);
    solve_reaction(supplies, flux, dt);
    return plus(flux, reaction_, dt);
  }

  // Find the voltages across open contacts and blocked bridges.
  void solve_reaction(const Supplies & supplies, const Windings & flux, double dt) {
    const double stator_clamp = supplies[STATOR].clamp, rotor_clamp = supplies[ROTOR].clamp;
    const Windings emptying = plus({}, flux, -1 / dt);  // these leave no flux, and no current
    if (std::isinf(stator_clamp)) {  // the stator's flux is then the rotor's, times Lm / L2
      reaction_[ROTOR] = within_hexagon(emptying[ROTOR], rotor_clamp);
      const Vector linked = p_.Lm / p_.L2 * (flux[ROTOR] + dt * reaction_[ROTOR]) * turn_;
      reaction_[STATOR] = (linked - flux[STATOR]) / dt;
      return;
    }
    if (within_hexagon(emptying[STATOR], stator_clamp) == emptying[STATOR] &&
        within_hexagon(emptying[ROTOR], rotor_clamp) == emptying[ROTOR]) {
      reaction_ = emptying;
      return;
    }
    // Each winding's voltage moves the other's current too, so they are solved in turns.
    const std::array<double, 2> transient = {determinant_ / p_.L2, determinant_ / p_.L1};
    for (int sweep = 0; sweep < MOST_SWEEPS; ++sweep) {
      const Vector before = reaction_[STATOR];
      for (const Winding winding : {STATOR, ROTOR}) {
        const Vector current = currents(plus(flux, reaction_, dt))[winding];
        const Vector wanted = reaction_[winding] - transient[winding] * current / dt;
        reaction_[winding] = within_hexagon(wanted, supplies[winding].clamp);
      }
      if (stator_clamp == 0 || (sweep > 0 && std::abs(reaction_[STATOR] - before) < SETTLED)) {
        break;
      }
    }
  }

  static constexpr int MOST_SWEEPS = 50;
  static constexpr double SETTLED = 0.01;  // V

  MachineParameters p_;
  double determinant_, speed_, angle_ = 0;
  Vector turn_ = 1;  // exp(j theta)
  Windings flux_{}, currents_{}, voltages_{}, reaction_{};
};

}  // namespace dfim_example
