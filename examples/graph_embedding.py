"""Embed a graph in flat, hyperbolic and Siegel spaces of six real dimensions.

The graph is a grid with a tree on it: part flat, part hyperbolic. The Siegel disk of
order 2 holds both kinds of plane. Saves graph_embedding.png.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from geomstats.geometry.euclidean import Euclidean
from geomstats.geometry.hyperboloid import Hyperboloid
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

import siegel_manifolds as sm
from siegel_manifolds.visualization import plot_geodesic, plot_points

options = {"max_iter": 200 if "--quick" in sys.argv else 1500, "random_state": 0}

# Nodes 0 to 24 are a 5 x 5 grid, and node 24 is the root of a binary tree of 15 nodes.
grid = [(k, k + 1) for k in range(25) if k % 5 < 4] + [(k, k + 5) for k in range(20)]
tree = [(24 + (k - 1) // 2, 24 + k) for k in range(1, 15)]
edges = np.array(grid + tree).T
adjacency = sparse.coo_array((np.ones(edges.shape[1]), edges), shape=(39, 39))
adjacency = adjacency + adjacency.T
first, second = np.triu_indices(39, 1)
hops = shortest_path(adjacency)[first, second]

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.8), layout="constrained")

# Order 1 is the hyperbolic plane, which can be drawn.
plane = sm.MetricEmbedding("poincare", n=1, **options).fit(adjacency)
points = plane.embedding_
plot_geodesic(*points[edges], "poincare", ax=left, color="0.6", linewidth=1)
plot_points(points[:25], "poincare", ax=left, color="C4", label="grid")
plot_points(points[25:], "poincare", ax=left, color="C3", label="tree")
left.set(
    title=f"The disk of order 1: {plane.distortion_:.1%}", xticks=[-1, 0, 1], yticks=[-1, 0, 1]
)
left.legend()

spaces = {"Euclidean": Euclidean(6), "hyperbolic": Hyperboloid(6), "Kobayashi": "kobayashi"}
for place, (name, space) in enumerate(spaces.items()):
    model = sm.MetricEmbedding(space, n=2, **options).fit(adjacency)
    print(f"{name}: mean distortion {model.distortion_:.1%}")
    points = model.embedding_
    lengths = model.scale_ * model.space_.metric.dist(points[first], points[second])
    label = f"{name}: {model.distortion_:.1%}"
    right.plot(hops + 0.22 * (place - 1), lengths / hops, ".", ms=3, label=label)

right.axhline(1, color="0.2", linewidth=0.8, zorder=0)
right.set(xlabel="edges between two nodes", ylabel="embedded over true distance")
right.set_title("Six real dimensions")
right.legend(title="mean distortion", markerscale=3)
figure.savefig("graph_embedding.png", dpi=110)
