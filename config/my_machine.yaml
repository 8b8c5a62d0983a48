# Your machine, with an inverter on both windings. Copy this, and pass it as params_file:=.
# Rough values will do: the rest is learned. Units are SI, amplitudes are peak values, speeds are
# electrical, and the rotor is referred to the stator. docs/your-machine.md takes you through it.
/**/mrarl_controller:
  ros__parameters:
    controller: machine  # or pi, as a baseline
    sample_period: 0.002  # s; the launch runs controller_manager at this rate
    motor:
      pole_pairs: 3
      omega_0: 444.85  # rad/s, of the drive's frame
      omega_r: 389.56  # rad/s, the rotor's usual speed
      rated_flux: 0.5  # Wb: the rated phase voltage over omega_0
      R1: 0.036  # ohm
      R2: 0.038
      Lm: 0.0257  # H
      L1: 0.02645  # Lm plus the stator's leakage
      L2: 0.0264  # Lm plus the rotor's
    state_scale: 30.0  # A, the rated current
    noise_std: 0.05  # A, of a current sensor
    voltage_limit: 400.0  # V, of the weaker converter
    current_limit: 90.0  # A; above it, control trips
