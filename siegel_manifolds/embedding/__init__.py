"""Graph embeddings: the graph, the optimiser, and the distortion."""
