"""Batched matrix functions and their derivative rules. Nothing here knows of manifolds."""
