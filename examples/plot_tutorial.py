"""Draws the pictures of docs/tutorial.md into a folder: python examples/plot_tutorial.py docs"""

import json
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

import motbounds
from motbounds import Result
from motbounds.tables import Table, read_table

HERE = Path(__file__).parent
DATES = [("July 2026", "#c8601a"), ("January 2027", "#1f4e8c")]
PRICES = (55.0, 155.0)  # Nearly all of both laws.


def quotes(table: Table, result: Result) -> Figure:
    figure, panel = plt.subplots(figsize=(8, 3.8), layout="constrained")
    chain = table.chain
    for used, (name, colour) in zip(result.expiries, DATES, strict=True):
        own = chain.quotes[[chain.label(expiry) == used.expiry for expiry in chain.quotes["expiry"]]]
        own = own[own["sign"] * (own["strike"] - used.forward) > 0]
        mids, half_spreads = (own["ask"] + own["bid"]) / 2, (own["ask"] - own["bid"]) / 2
        panel.errorbar(own["strike"], mids, half_spreads, fmt="none", capsize=4, color=colour, label=name)
    panel.set(xlabel="Strike", ylabel="Bid and ask", title="Puts below the forward, and calls above it")
    panel.legend()
    panel.grid(alpha=0.25)
    return figure


def trades(result: Result) -> Figure:
    figure, (options, delta) = plt.subplots(1, 2, figsize=(10, 3.8), width_ratios=(3, 2), layout="constrained")
    hedge = result.extremal("upper").hedge()
    for used, (name, colour), shift in zip(result.expiries, DATES, (-0.55, 0.55), strict=True):
        own = [held for held in hedge.positions if held.expiry == used.expiry]
        strikes, quantities = [held.strike + shift for held in own], [held.quantity for held in own]
        options.bar(strikes, quantities, width=1.1, color=colour, label=name)
    options.set(xlabel="Strike", ylabel="Options held", title="Bought and sold today")
    options.legend()
    s1 = np.linspace(*PRICES, 500)
    delta.plot(s1, np.interp(s1, hedge.delta[0].knots, hedge.delta[0].values), color=DATES[1][1])
    delta.set(xlabel="Price in July, s1", ylabel="Delta", title="Held from July to January")
    for panel in (options, delta):
        panel.grid(alpha=0.25)
    return figure


def surplus(result: Result) -> Figure:
    figure, panel = plt.subplots(figsize=(7, 5.2), layout="constrained")
    upper = result.upper
    s1, s2 = np.meshgrid(np.linspace(*PRICES, 300), np.linspace(*PRICES, 300))
    pays = upper.hedge(np.c_[s1.ravel(), s2.ravel()]).reshape(s1.shape)
    shading = panel.pcolormesh(s1, s2, pays - np.maximum(s2 - s1, 0), cmap="Blues", norm=PowerNorm(0.5, vmin=0))
    figure.colorbar(shading, label="What the hedge pays, less the payoff")
    panel.scatter(*upper.sample(3000).T, s=12, color=DATES[0][1], label="Paths of the extremal model")
    panel.set(xlim=PRICES, ylim=PRICES, xlabel="Price in July, s1", ylabel="Price in January, s2")
    panel.legend(loc="upper left")
    return figure


def main(folder: Path) -> None:
    table = read_table((HERE / "chain.csv").read_bytes())
    result = motbounds.price(json.loads((HERE / "chain.json").read_text()), datasets={"chain.csv": table})
    assert result.upper is not None and result.upper.converged, result.warnings
    for name, figure in {"quotes": quotes(table, result), "hedge": trades(result), "surplus": surplus(result)}.items():
        figure.savefig(folder / f"tutorial-{name}.png", dpi=90)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
