"""Train points of the Siegel disk in PyTorch, with geoopt's Riemannian Adam.

The nodes of a binary tree are placed so that their Kobayashi distances match the tree's.
Needs the ``torch`` extra. Saves pytorch_training.png. With --quick, it takes fewer steps.
"""

import sys

import geoopt
import matplotlib.pyplot as plt
import numpy as np
import torch
from scipy.sparse import coo_array
from scipy.sparse.csgraph import shortest_path

import siegel_manifolds as sm

N_NODES, N_STEPS = 31, 60 if "--quick" in sys.argv else 400
children = np.arange(1, N_NODES)
tree = coo_array((np.ones(N_NODES - 1), ((children - 1) // 2, children)), (N_NODES, N_NODES))
first, second = np.triu_indices(N_NODES, 1)
hops = torch.tensor(shortest_path(tree.tocsr(), directed=False)[first, second])

torch.manual_seed(0)
manifold = sm.geoopt_manifold(sm.get_space("kobayashi", 3))
points = geoopt.ManifoldParameter(manifold.random(N_NODES, 3, 3, bound=0.1))
optimiser = geoopt.optim.RiemannianAdam([points], lr=0.4)
schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, N_STEPS)

history = []
for _ in range(N_STEPS):
    optimiser.zero_grad()
    errors = manifold.dist(points[first], points[second]) / hops - 1
    errors.square().mean().backward()
    optimiser.step()
    schedule.step()
    history.append(errors.abs().mean().item())
print(f"Mean distortion after {N_STEPS} steps: {history[-1]:.1%}")

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
left.semilogy(history)
left.set(xlabel="step", ylabel="mean distortion")
right.plot(hops, ((errors + 1) * hops).detach(), ".", alpha=0.3)
right.axline((0, 0), slope=1, color="0.2", linewidth=0.8)
right.set(xlabel="edges between two nodes", ylabel="Kobayashi distance")
figure.savefig("pytorch_training.png", dpi=110)
