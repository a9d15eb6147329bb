"""Plain functions that find balls, means and embeddings, and the data sets they read."""
