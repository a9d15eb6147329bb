"""Plain functions from signals to windows, covariances and reflection coefficients."""
