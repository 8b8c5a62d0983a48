# The paper's motor, with nothing drifting, learned from the centre of the default bounds.
/**/dfim_plant:
  ros__parameters:
    duration: 5.0
