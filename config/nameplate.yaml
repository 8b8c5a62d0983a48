# Start here for a new machine: copy this file, and enter what its nameplate says.
/**/mrarl_controller:
  ros__parameters:
    nameplate:
      voltage: 400.0        # V, line to line, rms
      current: 16.0         # A, rms
      frequency: 50.0       # Hz
      pole_pairs: 2
      rotor_voltage: 190.0  # V, line to line, rms, with the rotor open and at standstill
    motor:
      stator: grid          # or inverter
