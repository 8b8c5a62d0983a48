# A motor on two inverters that starts from its nameplate, at standstill. It follows steps of the
# speed and of the load. With your own nameplate, every value here keeps its per-unit size.
/**/mrarl_controller:
  ros__parameters:
    nameplate: {voltage: 400.0, current: 16.0, frequency: 50.0, pole_pairs: 2, rotor_voltage: 190.0}
    motor: {stator: inverter}
    mechanics: {inertia: 0.675}  # 1.5 times the true one
    reference:
      times: [0.0, 3.5, 8.5, 10.5, 14.5]
      speed: [0.0, 125.0, 165.0, 155.0, 0.0]  # synchronous speed is 157 rad/s

/**/dfim_plant:
  ros__parameters:
    duration: 18.5
    stop_at: 17.5
    mechanics: {inertia: 0.45}
    load:
      times: [0.0, 6.5, 12.5]
      torque: [0.0, 35.0, 0.0]  # 1 pu is 70.6 N m
