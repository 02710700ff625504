"""Draws the extremal maps for a request: python examples/plot_maps.py examples/straddle.json maps.png"""

import json
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import motbounds


def main(request: Path, picture: Path) -> None:
    result = motbounds.price(json.loads(request.read_text()))
    figure, panels = plt.subplots(1, 2, figsize=(10, 4.2), sharey=True, layout="constrained")
    for panel, side, bound in zip(panels, ("lower", "upper"), (result.lower, result.upper), strict=True):
        assert bound is not None and bound.converged, result.warnings
        extremal = result.extremal(side)  # type: ignore[arg-type]
        usual = extremal.maps().points
        maps = extremal.maps(np.linspace(usual[0], usual[-1], 500).tolist())
        weights = np.array(maps.weights)
        points = np.broadcast_to(np.array(maps.points)[:, None], weights.shape)
        shown = weights > 0.005
        panel.scatter(points[shown], np.array(maps.targets)[shown], s=16 * weights[shown], color="#1f4e8c")
        panel.set_title(f"{side.capitalize()} bound: value {bound.value:.3f}, hedge_cost {bound.hedge_cost:.3f}")
        panel.set_xlabel("Price at the first date")
        panel.grid(alpha=0.25)
    panels[0].set_ylabel("Where it goes (heavier is likelier)")
    figure.savefig(picture, dpi=90)


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))
