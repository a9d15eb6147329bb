"""Batched matrix functions and compiled kernels. Nothing here knows of manifolds."""
