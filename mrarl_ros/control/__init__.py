"""The current controllers of the machine, behind `interface`. `registry` lists them."""
