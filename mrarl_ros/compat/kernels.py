"""The flag that `kernels.jit` offered. Importing this module loads the compiled kernels."""

from mrarl_ros.codegen.jit import trouble

COMPILED = trouble() is None
