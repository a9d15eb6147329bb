"""The kernels. Importing any of them imports numba."""
