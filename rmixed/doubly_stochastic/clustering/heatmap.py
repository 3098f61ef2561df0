"""A heat map of a square matrix with its items ordered by cluster."""

from __future__ import annotations

from typing import Any

import numpy as np

from rmixed._typing import Array, Indices

_MOST_NAMES = 40


def draw_heatmap(matrix: Array, labels: Indices, names: Any, title: str, ax: Any) -> Any:
    """Outline each cluster's block. The ticks name the items if they are few, and otherwise the clusters."""
    from matplotlib import pyplot as plt
    from matplotlib.patches import Rectangle

    if ax is None:
        ax = plt.subplots(figsize=(6.0, 5.0), layout="constrained")[1]
    order = np.argsort(labels, kind="stable")
    # A few large entries, often the diagonal, would leave all the others pale.
    top = float(np.quantile(matrix[matrix > 0], 0.99)) if (matrix > 0).any() else 1.0
    image = ax.imshow(matrix[np.ix_(order, order)], cmap="Blues", vmin=min(matrix.min(), 0.0), vmax=top)
    ax.figure.colorbar(image, ax=ax, shrink=0.8, extend="max" if matrix.max() > top else "neither")
    clusters, sizes = np.unique(labels, return_counts=True)
    corners = np.cumsum(sizes) - sizes - 0.5
    for corner, size in zip(corners, sizes, strict=True):
        ax.add_patch(Rectangle((corner, corner), size, size, fill=False, edgecolor="#d95f02", clip_on=False))
    if names is not None and len(names) <= _MOST_NAMES:
        ticks, texts = np.arange(order.size), [str(names[i]) for i in order]
        ax.set_xticks(ticks, texts, parse_math=False, rotation=90, fontsize="small")
        ax.set_yticks(ticks, texts, parse_math=False, fontsize="small")
    else:
        ax.set_xticks(corners + sizes / 2, [str(cluster) for cluster in clusters])
        ax.set_yticks(corners + sizes / 2, [f"{c} ({size})" for c, size in zip(clusters, sizes, strict=True)])
        ax.set(xlabel="Cluster", ylabel="Cluster (items)")
    ax.tick_params(length=0)
    ax.set_title(title)
    return ax.figure
