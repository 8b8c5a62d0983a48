string[] dof_names
float64[] values
float64[] values_dot
