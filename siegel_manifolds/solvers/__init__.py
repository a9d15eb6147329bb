"""Methods that find centres. Each is a plain function."""
