"""Matrices in SIMD lanes, and the stages that kernels share. These modules import numba."""
