# The changes of the paper's Example 2 within 20 s: the motor speeds up, then heats by 80 K.
/**/mrarl_controller:
  ros__parameters:
    # The default nominal values and bounds.
    motor: {R1: 0.2, R2: 0.2, omega_r: 439.822971502571}  # 2π·70
    bounds: {R1: 0.18, R2: 0.18, omega_r: 94.24777960769379}  # 2π·15
    dither: {amplitude: 10.0}

/**/dfim_plant:
  ros__parameters:
    duration: 20.0
    drift:
      heating: 80.0
      heating_time: 10.0
      heating_scale: 1.5
      resistance_law: paper
      speed_change: 125.66370614359172  # 2π·20
      speed_time: 5.0
      speed_scale: 0.3
