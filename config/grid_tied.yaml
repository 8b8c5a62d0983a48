# A generator on the grid, with the drive and the nameplate of rough_drive. It passes through
# synchronous speed, follows steps of torque and reactive power, and rides through a dip.
/**/mrarl_controller:
  ros__parameters:
    identifier: machine
    sample_period: 0.002
    # The leakage is 1.5 times the true one, Lm 0.8 times, and the resistances twice.
    motor: {L1: 0.021685, L2: 0.02161, Lm: 0.02056, R1: 0.072, R2: 0.076,
            omega_r: 444.85, rated_flux: 0.5, stator: grid}
    state_scale: 30.0
    noise_std: 0.05
    voltage_limit: 400.0
    current_limit: 200.0
    hardware: {enable: true}
    reference:
      times: [0.0, 3.0, 5.0, 9.0, 10.5, 12.0, 13.0, 18.0]
      torque: [0.0, -20.0, -40.0, -40.0, -40.0, -40.0, -60.0, -30.0]
      reactive_power: [0.0, 0.0, 0.0, -1500.0, 2500.0, 0.0, 0.0, 0.0]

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
      times: [5.5, 8.5]
      omega_r: [355.9, 533.8]  # 0.8 and 1.2 of synchronous speed
    grid: {dip: 0.2, dip_time: 15.0, dip_length: 0.15}
