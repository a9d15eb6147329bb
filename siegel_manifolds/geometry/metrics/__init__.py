"""One metric per module, on top of `base`."""
