std_msgs/Header header
SingleDOFState[] dof_states
