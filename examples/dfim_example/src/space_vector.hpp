// Space vectors: complex numbers whose magnitude is the peak value of a phase.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <complex>

namespace dfim_example {

using Vector = std::complex<double>;
using Phases = std::array<double, 3>;
using Windings = std::array<Vector, 2>;
enum Winding { STATOR, ROTOR };

constexpr double TURN = 6.283185307179586, SQRT3 = 1.7320508075688772;

inline Windings plus(const Windings & a, const Windings & b, double times) {
  return {a[STATOR] + times * b[STATOR], a[ROTOR] + times * b[ROTOR]};
}

inline Vector to_vector(const Phases & x) {
  return {(2 * x[0] - x[1] - x[2]) / 3, (x[1] - x[2]) / SQRT3};
}

inline Phases to_phases(Vector x) {
  return {x.real(), (SQRT3 * x.imag() - x.real()) / 2, (-SQRT3 * x.imag() - x.real()) / 2};
}

// The nearest voltage that a bridge can have: no two phases differ by more than the DC link.
inline Vector within_hexagon(Vector voltage, double dc_voltage) {
  Phases legs = to_phases(voltage);
  const auto [lowest, highest] = std::minmax({legs[0], legs[1], legs[2]});
  if (highest - lowest <= dc_voltage) {
    return voltage;
  }
  for (double & leg : legs) {
    leg = std::clamp(leg - (highest + lowest) / 2, -dc_voltage / 2, dc_voltage / 2);
  }
  return to_vector(legs);
}

}  // namespace dfim_example
