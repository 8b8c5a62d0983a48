# The machine is magnetised and follows steps of torque. The load is the only excitation.
/**/mrarl_controller:
  ros__parameters:
    dither: {amplitude: 0.0}
    reference:
      times: [0.0, 2.0, 3.0, 4.0, 5.0]
      torque: [0.0, 30.0, 60.0, -30.0, 20.0]
      flux: [0.5]

/**/dfim_plant:
  ros__parameters:
    duration: 6.0
