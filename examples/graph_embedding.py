"""Embed a graph in the Siegel disk by Riemannian gradient descent.

The graph is a grid with a tree on it: part flat, part hyperbolic. Order 1 is the
hyperbolic plane; order 2 has flat planes as well. Saves graph_embedding.png.
"""

import autograd.numpy as anp
import matplotlib.pyplot as plt
import numpy as np
from autograd import grad
from scipy.sparse.csgraph import shortest_path
from sklearn.manifold import Isomap

from siegel_manifolds import SiegelPoincareDisk
from siegel_manifolds.visualization import plot_geodesic, plot_points

# Nodes 0 to 15 are a 4 x 4 grid, and node 15 is the root of a binary tree of 15 nodes.
grid = [(k, k + 1) for k in range(16) if k % 4 < 3] + [(k, k + 4) for k in range(12)]
tree = [(15 + (k - 1) // 2, 15 + k) for k in range(1, 15)]
edges = np.array(grid + tree).T
adjacency = np.zeros((30, 30))
adjacency[tuple(edges)] = 1
first, second = np.triu_indices(30, 1)
table = shortest_path(adjacency, directed=False)
hops = table[first, second]
EDGE_LENGTH = 0.7
# A flat layout to start from keeps the descent out of tangled local minima.
layout = Isomap(n_neighbors=29, metric="precomputed").fit_transform(table) @ [0.05, 0.05j]


def embed(n: int) -> tuple[np.ndarray, np.ndarray]:
    space = SiegelPoincareDisk(n)
    metric = space.metric

    def stress(points: np.ndarray) -> float:
        return anp.sum((metric.dist(points[first], points[second]) - EDGE_LENGTH * hops) ** 2)

    points = space.random_point(30, bound=0.02, random_state=0)
    points[:, 0, 0] += layout
    for _ in range(400):
        gradient = metric.riemannian_gradient(grad(stress)(points), points)
        points = metric.exp(-0.008 * gradient, points)
    return points, metric.dist(points[first], points[second]) / EDGE_LENGTH


figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.8), layout="constrained")
for n in (1, 2, 3):
    points, lengths = embed(n)
    distortion = np.mean(np.abs(lengths / hops - 1))
    print(f"n = {n}: mean distortion {distortion:.1%}")
    right.plot(hops + 0.15 * (n - 2), lengths, ".", ms=3, label=f"n = {n}: {distortion:.1%}")
    if n == 1:
        plot_geodesic(*points[edges], "poincare", ax=left, color="0.6", linewidth=1)
        plot_points(points[:16], "poincare", ax=left, color="C4", label="grid")
        plot_points(points[16:], "poincare", ax=left, color="C3", label="tree")

left.set(title="The embedding at n = 1", xticks=[-1, 0, 1], yticks=[-1, 0, 1])
left.legend()
right.axline((0, 0), slope=1, color="0.2", linewidth=0.8)
right.set(xlabel="edges between two nodes", ylabel="embedded distance, in edge lengths")
right.legend(title="mean distortion")
figure.savefig("graph_embedding.png", dpi=110)
