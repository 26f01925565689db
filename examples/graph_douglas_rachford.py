"""Find the geometric median of points that are held by the nodes of a graph, on several topologies."""

import argparse

import matplotlib.pyplot as plt
import numpy as np

import opsplit as ops

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("output", nargs="?", default="graph_douglas_rachford.png", help="the picture to write")
parser.add_argument("--small", action="store_true", help="run a small instance")
args = parser.parse_args()

n = 4 if args.small else 10
points = np.random.default_rng(1).standard_normal((n, 2))
points = points[np.argsort(np.arctan2(*(points - points.mean(axis=0)).T))]  # so that a ring looks like one
distances = [ops.L2().shift(point) for point in points]

path = [(k, k + 1) for k in range(n - 1)]
graphs = {
    "path": path,
    "ring": [*path, (0, n - 1)],
    "star": [(0, k) for k in range(1, n)],
    "complete": [(i, j) for j in range(n) for i in range(j)],
}
# A node's prox has the step γ over its degree, so γ grows with the number of edges.
methods = {
    name: ops.scheme("graph-DRS", operators=distances, edges=edges, gamma=2 * len(edges) / n).reduce()
    for name, edges in graphs.items()
}
comparison = ops.compare(methods, tol=1e-8)
print(comparison)

layout = [["path", "ring", "curves", "curves"], ["star", "complete", "curves", "curves"]]
figure, axes = plt.subplot_mosaic(layout, figsize=(10, 4.2), layout="constrained")
for k, (name, edges) in enumerate(graphs.items()):
    for edge in edges:
        axes[name].plot(*points[list(edge)].T, "o-", color=f"C{k}", linewidth=0.7, markersize=4)
    axes[name].plot(*comparison[name].result.x, "k*", markersize=13)
    axes[name].set(title=name, xticks=[], yticks=[])
comparison.plot("iteration", axes["curves"])
figure.savefig(args.output)
