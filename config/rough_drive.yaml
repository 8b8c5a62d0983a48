# The paper's machine on a non-ideal drive, learned from a wrong nameplate through steps of torque.
/**/mrarl_controller:
  ros__parameters:
    identifier: machine
    sample_period: 0.002
    # The leakage is 1.5 times the true one, Lm 0.8 times, and the resistances twice.
    motor: {L1: 0.021685, L2: 0.02161, Lm: 0.02056, R1: 0.072, R2: 0.076,
            omega_r: 444.85, rated_flux: 0.5}
    state_scale: 30.0
    noise_std: 0.05
    voltage_limit: 400.0
    current_limit: 200.0
    reference:
      times: [0.0, 1.0, 3.0, 5.0, 8.0, 11.0, 15.0, 18.0]
      torque: [0.0, 0.0, 30.0, 60.0, -30.0, 60.0, 15.0, 45.0]
      flux: [0.0, 0.5, 0.5, 0.5, 0.5, 0.5, 0.5, 0.5]

/**/dfim_plant:
  ros__parameters:
    duration: 20.0
    motor: {saturation: 0.15}
    inverter: {dead_time: 2.0, dead_band: 0.5}
    noise_std: 0.05
    sensors:
      offset: [0.08, -0.06, 0.06, 0.08]
      rotor_angle: 0.0349  # 2°
      rotor_gain: 1.02
      speed_noise: 0.1
    timing: measured
    drift: {heating: 60.0, resistance_law: copper}
    profile:
      times: [6.0, 7.0, 12.5, 13.5]
      omega_r: [387.0, 516.0, 516.0, 355.9]  # 0.87, 1.16 and 0.8 of synchronous speed
