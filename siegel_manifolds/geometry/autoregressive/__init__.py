"""Stationary signals as a covariance and reflection coefficients: two spaces, and their metric."""
