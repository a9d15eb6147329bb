"""Stationary signals as a covariance and reflection coefficients: their space and metric."""
