"""The statistics behind `Monitor`. Signals here have the shape (n_columns, n_rows)."""
