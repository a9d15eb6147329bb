"""Classify hand signs with a small network on Siegel's upper space.

Each window of geomstats' EMG data is a point of order 8. The network moves it by a learnt
symplectic matrix, keeps a block of order 4, centres the batch at its Fréchet mean, and measures to
one prototype for each sign, in a Finsler metric with learnt weights. Each model learns from the
first half of a recording, and is scored on the second. The network's settings were not tuned.

It shows how the layers fit together, and is no way to a better score: on average it loses to
``NearestMean`` and to a linear model.

Needs the ``torch`` extra. Prints the accuracies, and saves pytorch_network.png. With --quick, it
takes a few steps on a part of one recording.
"""

import sys

import geoopt
import matplotlib.pyplot as plt
import numpy as np
import torch
from geomstats.datasets.utils import load_emg
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

import siegel_manifolds as sm

QUICK = "--quick" in sys.argv
RECORDINGS = ["mg_s1"] if QUICK else ["mg_s1", "mg_s2", "rr_s1", "rr_s2"]
EVERY, N_STEPS = (6, 5) if QUICK else (1, 80)
N, KEPT, N_SIGNS = 8, 4, 5


class Network(torch.nn.Module):
    """A linear layer, pooling, batch normalisation, and distances to prototypes."""

    def __init__(self) -> None:
        super().__init__()
        self.generator = torch.nn.Parameter(torch.zeros(2 * N, 2 * N, dtype=torch.float64))
        weights = torch.nn.Parameter(torch.ones(KEPT, dtype=torch.float64))
        space = sm.SiegelUpperSpace(KEPT).equip_with_metric(sm.SiegelFinslerMetric, weights=weights)
        self.manifold = sm.geoopt_manifold(space)
        self.prototypes = geoopt.ManifoldParameter(self.manifold.origin(N_SIGNS, KEPT, KEPT))
        self.register_buffer("mean", 1j * torch.eye(KEPT, dtype=torch.float64))

    def forward(self, points: torch.Tensor) -> torch.Tensor:
        """Return the logits. A test batch is centred at the last training batch's mean."""
        top, bottom = (self.generator + self.generator.T).chunk(2)
        element = torch.matrix_exp(torch.cat([bottom, -top]))  # exp(J S) is symplectic.
        points = sm.SymplecticGroup(N).act(element, points)[:, :KEPT, :KEPT]
        mean = sm.frechet_mean("upper", points) if self.training else self.mean
        self.mean = mean.detach()
        group = sm.SymplecticGroup(KEPT)
        points = group.act(group.inverse(group.translation(mean)), points)
        return -self.manifold.dist(points[:, None], self.prototypes)


def train(points: torch.Tensor, signs: torch.Tensor) -> tuple[Network, list[float]]:
    network = Network()
    optimiser = geoopt.optim.RiemannianAdam(network.parameters(), lr=0.03)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, N_STEPS)
    losses = []
    for _ in range(N_STEPS):
        optimiser.zero_grad()
        loss = torch.nn.functional.cross_entropy(network(points), signs)
        loss.backward()
        optimiser.step()
        schedule.step()
        losses.append(loss.item())
    return network.eval(), losses


emg = load_emg()
figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
scores = {"network": [], "NearestMean": [], "tangent, logistic": []}
for name in RECORDINGS:
    recording = emg[emg["exp"] == name].drop(columns=["exp", "time"])
    windows = sm.cut_windows(recording, 250, labels="label")
    signs = np.unique(windows.labels, return_inverse=True)[1]
    old, new = np.array_split(np.arange(0, len(windows), EVERY), 2)
    points = sm.SiegelFeatures("upper").fit(windows[old]).transform(windows)

    network, losses = train(torch.tensor(points[old]), torch.tensor(signs[old]))
    left.semilogy(losses, label=name)
    guesses = network(torch.tensor(points[new])).argmax(dim=1).numpy()
    scores["network"].append(np.mean(guesses == signs[new]))
    linear = make_pipeline(sm.TangentFeatures("upper"), LogisticRegression(max_iter=1000))
    for label, model in [("NearestMean", sm.NearestMean("upper")), ("tangent, logistic", linear)]:
        scores[label].append(model.fit(points[old], signs[old]).score(points[new], signs[new]))

print(f"{'':<18}" + "".join(f"{name:>8}" for name in [*RECORDINGS, "mean"]))
for (label, row), marker in zip(scores.items(), "os^", strict=True):
    print(f"{label:<18}" + "".join(f"{score:8.1%}" for score in [*row, np.mean(row)]))
    right.plot(RECORDINGS, row, "k" + marker, fillstyle="none", markersize=9, label=label)
print("Best on average:", max(scores, key=lambda label: np.mean(scores[label])))

left.set(xlabel="step", ylabel="the network's training loss")
right.set(xlabel="recording", ylabel="accuracy on its second half")
left.legend()
right.legend()
figure.savefig("pytorch_network.png", dpi=100)
