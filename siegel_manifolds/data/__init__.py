"""Sets of points in memory, on disk or on Dask, and measuring them."""
