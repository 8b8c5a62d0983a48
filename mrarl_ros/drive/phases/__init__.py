"""`PhaseDrive`: a front end and a sequencer around a controller. `step` has one whole period."""
