"""The paper's Algorithm 1 in continuous time."""

from mrarl_ros.mrarl.continuous.controller import ContinuousController, Signal, Trajectory
from mrarl_ros.mrarl.continuous.dither import paper_dither_frequencies
from mrarl_ros.mrarl.continuous.solver import Diverged

__all__ = ["ContinuousController", "Diverged", "Signal", "Trajectory", "paper_dither_frequencies"]
