"""Compiled kernels, schedulers and the settings of a process."""
