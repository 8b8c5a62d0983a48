# A generator that starts from its nameplate. It connects to the grid, takes load, crosses
# synchronous speed, meets a distorted grid and a dip, and disconnects.
# With your own nameplate, every value here keeps its per-unit size.
/**/mrarl_controller:
  ros__parameters:
    nameplate: {voltage: 400.0, current: 16.0, frequency: 50.0, pole_pairs: 2, rotor_voltage: 190.0}
    motor: {stator: grid}
    reference:  # 1 pu is 70.6 N m, and 11.1 kvar
      times: [0.0, 4.0, 4.7, 8.0, 8.5, 9.0, 9.5, 10.0]
      torque: [0.0, -28.0, -56.0, -56.0, -56.0, -56.0, -14.0, -56.0]
      reactive_power: [0.0, 0.0, 0.0, 2200.0, -1100.0, 0.0, 0.0, 0.0]

/**/dfim_plant:
  ros__parameters:
    duration: 15.5
    stop_at: 14.5
    profile:
      times: [5.5, 7.5]
      omega_r: [267.0, 361.3]  # 0.85 and 1.15 of synchronous speed
    grid:
      unbalance: 0.02
      fifth: 0.03
      seventh: 0.015
      distortion_time: 10.5
      distortion_length: 1.5
      dip: 0.2
      dip_time: 12.7
      dip_length: 0.15
