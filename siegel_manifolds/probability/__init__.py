"""Probability laws on spaces of points, and their mixtures."""
