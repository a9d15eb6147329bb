"""Estimators, the metric registry, and features of signals."""
