"""Spaces, metrics, the maps between models, and the symplectic group."""
