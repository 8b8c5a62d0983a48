"""The MR-ARL algorithm for any linear plant. It depends on neither the motor model nor ROS.

`controller` is the public class. `step` runs one sample through `actor`, `identifier`, `critic`
(whose solution is the reference model), `dither` and `predictor`. `continuous` is the paper's
Algorithm 1, and `assumptions` checks the premises of its theorems.

The parts share these symbols, for a plant x' = Ax + Bu with n states and m inputs:

=============  =======  ==========================================================
h              s        sample period
x              n        state; phi is its mean over the interval just ended
r              n        (x - x_previous)/h - B u, which equals A phi for the true A
A_hat          n x n    estimate of A
K_a            m x n    adaptive gain of the actor
A_eff          n x n    A_hat - B K_a: the estimate with the actor's correction
Phi, Gamma     n x n,m  zero-order hold of a pair (A, B)
P, K           n,m x n  the critic's value matrix and its gain, u = -K x
e              n        tracking error against the reference model
d              m        input of the reference model: dither and setpoint
=============  =======  ==========================================================
"""
