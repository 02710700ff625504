"""The experiments of the paper's section 4, beside exact values and peers. Writes its figures to a folder.

Times are CPU seconds on one thread. Needs the `bench` extra.
"""

import argparse
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import matplotlib.pyplot as plt
import numpy as np
import ot
import torch
from mot_pricing.regularized import sinkhorn_mot
from sklearn.covariance import EmpiricalCovariance
from sklearn.ensemble import IsolationForest

import motbounds
from benchmarks.speed import even_atoms
from benchmarks.training import training
from motbounds.arrays import Floats
from motbounds.pricing import preload
from tests.cases import REFERENCES, discrete, normal, request, width_of

T = TypeVar("T")
Scorer = Callable[[Floats], Floats]

STOCKS = Path(__file__).parents[2] / "shared/market/prices_sp500_20stocks_1990-2022.csv.gz"
PRINTED = {
    "paper_ot_sum": "4.20",
    "paper_ot_difference": "-0.0022",
    "paper_cubic": "9.19",
    "forward_start_straddle": "",
}
TOLERANCES = {
    "neural": (0.01,),
    "lp": (0.01, 0.001),
    "sinkhorn": (0.1, 0.01),
    "entropic": (0.3, 0.1),
    "penalty": (0.3, 0.1),
}


def timed(action: Callable[..., T], *args: Any, **options: Any) -> tuple[T, float]:
    began = time.process_time()
    return action(*args, **options), time.process_time() - began


def bounds(folder: Path) -> None:
    """Sections 4.1 and 4.3: each method's error in the upper bound against its time, and the maps."""
    figure, panels = plt.subplots(2, len(PRINTED), figsize=(15, 7), layout="constrained")
    for (name, printed), errors, drawn in zip(PRINTED.items(), *panels, strict=True):
        case = REFERENCES[name]
        print(f"\n{case['request']['payoff']}: exact {case['upper']}, printed {printed or 'none'}")
        for method, tolerances in TOLERANCES.items():
            points = []
            for tolerance in tolerances:
                solver = {"method": method, "tolerance": tolerance, "time_limit": 15}
                result, seconds = timed(motbounds.price, {**case["request"], "sides": ["upper"], "solver": solver})
                assert result.upper is not None
                points.append((seconds, abs(result.upper.value - case["upper"]) / width_of(case)))
                state = "" if result.upper.converged else " (not converged)"
                print(
                    f"  {method:9} {tolerance:<6} {result.upper.value:.6f} {points[-1][1]:8.3%} {seconds:5.1f} s{state}"
                )
                if method == "neural":
                    _draw_maps(drawn, result.extremal("upper").maps(), case["request"].get("martingale", True))
            errors.semilogy(*zip(*points, strict=True), "o-", label=method)
        errors.set(title=case["request"]["payoff"], xlabel="Seconds", ylabel="Error, as a share of the width")
    panels[0, 0].legend()
    figure.savefig(folder / "paper-methods.png", dpi=70)


def _draw_maps(panel: Any, maps: Any, is_martingale: bool) -> None:
    x, weights = np.array(maps.points), np.array(maps.weights)
    panel.scatter(np.repeat(x, weights.shape[1]), np.ravel(maps.targets), s=14 * weights.ravel(), label="neural")
    if not is_martingale:
        panel.plot(x, np.exp((np.log(x) + 0.02) * 1.5**0.5 - 0.03), "r", linewidth=0.8, label="Frechet-Hoeffding")
    panel.set(xlabel="s1", ylabel="s2")
    panel.legend()


def sinkhorn(_: Path) -> None:
    """Ours and mot-pricing's on the same atoms, at the same epsilon and to the same residual."""
    (x, y), weights, epsilon = even_atoms(50), np.full(50, 0.02), 0.02
    solver = {"method": "sinkhorn", "epsilon": epsilon}
    ours, seconds = timed(
        motbounds.price, request(marginals=[discrete(x), discrete(y)], sides=["upper"], solver=solver)
    )
    # Its residual is the largest error in one atom, and ours the sum over atoms, which asks more.
    peer, theirs = timed(sinkhorn_mot, x, weights, y, weights, np.abs(y - x[:, None]), epsilon, n_iter=10**5, tol=1e-6)
    assert ours.upper is not None
    print(f"\nSinkhorn: {ours.upper.value:.6f} in {seconds:.2f} s, hedge included")
    print(f"mot-pricing: {peer.expected_payoff:.6f} in {theirs:.1f} s, {theirs / seconds:.0f} times as long")


def distances(_: Path) -> None:
    """Section 4.2, and POT on as many samples as it can match in the same time."""
    rng = np.random.default_rng(0)
    print("\nSquared W2 between normal laws")
    for dimension in (2, 10, 20):
        laws = [normal([0] * dimension, [std] * dimension) for std in (1, 2**0.5)]
        result, allowed = timed(motbounds.distance, {"marginals": laws})
        print(f"  {dimension}: {result.distance**2:.4f} in {allowed:.1f} s; exact {dimension * (2**0.5 - 1) ** 2:.4f}")
    count, seconds = 1000, 0.0
    while seconds < allowed / 2:
        count = round(1.5 * count)
        cost = ot.dist(rng.normal(size=(count, 20)), 2**0.5 * rng.normal(size=(count, 20)))
        found, seconds = timed(ot.emd2, [], [], cost, numItermax=10**9)
    print(f"  POT, 20: {found:.2f} in {seconds:.1f} s, from {count:,} samples")


def _detectors(rows: Floats, latent: int | None = None) -> tuple[Any, dict[str, Scorer]]:
    trained = motbounds.train_generator(
        {"marginal": {"type": "samples", "values": rows.tolist()}, "latent_dim": latent}
    )
    forest = IsolationForest(random_state=0).fit(rows)
    return trained, {
        "generator": lambda points: np.array(trained.generator.score(points).scores),
        "Mahalanobis": EmpiricalCovariance().fit(rows).mahalanobis,
        "isolation forest": lambda points: -forest.score_samples(points),
    }


def anomalies(folder: Path) -> None:
    """Section 4.4 and two harder laws: the share of odd points that each detector flags at 1% false alarms."""
    rng, count = np.random.default_rng(0), 2**13
    z, along = rng.normal(size=(2, count, 2)), rng.normal(size=(2, count, 1))
    odd = rng.normal(size=(1000, 2))
    cases = {
        "log-normal": (np.exp(0.2 * z - 0.02), 2, np.exp(0.2 * (odd + 3 * np.sign(odd)) - 0.02)),
        "curve": (np.concatenate([along, along**2], 2) + 0.05 * z, 1, [0, 1.2] + 0.2 * odd),
        "two modes": (0.5 * z + np.sign(along) * [3, 0], 2, 0.3 * odd),
    }
    figure, panels = plt.subplots(1, len(cases), figsize=(13, 4), layout="constrained")
    print("\nOdd points flagged")
    for (name, ((rows, fresh), latent, strange)), panel in zip(cases.items(), panels, strict=True):
        trained, scorers = _detectors(rows, latent)
        shares = {key: np.mean(score(strange) > np.quantile(score(fresh), 0.99)) for key, score in scorers.items()}
        ratio, alarms = trained.distance / trained.baseline_distance, np.mean(trained.generator.score(fresh).anomalous)
        print(
            f"  {name}: distance ratio {ratio:.2f}, false alarms {alarms:.2%};",
            *(f"{k} {v:.1%};" for k, v in shares.items()),
        )
        clouds = {"real": rows[:2000], "generated": trained.generator.sample(2000).samples}
        clouds |= {"stressed": trained.generator.sample(300, stress=3).samples} if name == "log-normal" else {}
        for label, cloud in clouds.items():
            panel.scatter(*np.transpose(cloud), s=3, alpha=0.5, label=label)
        panel.set_title(name)
    panels[0].legend(markerscale=4)
    figure.savefig(folder / "paper-generators.png", dpi=70)


def stocks(_: Path) -> None:
    """Trained up to 2006: how many of the 50 strangest later days fall in each crash."""
    if not STOCKS.exists():
        print("\nThe stock prices are not beside the checkout, so that experiment is skipped.")
        return
    days = np.loadtxt(STOCKS, delimiter=",", skiprows=1, dtype=str)
    dates, returns = days[1:, 0], np.diff(np.log(days[:, 1:].astype(float)), axis=0)
    later = dates >= "2007"
    print(f"\nOf the 50 strangest of {later.sum():,} days")
    for name, score in _detectors(returns[~later])[1].items():
        months = [date[:7] for date in dates[later][np.argsort(score(returns[later]))[-50:]]]
        print(f"  {name}: {months.count('2008-10')} in October 2008, {months.count('2020-03')} in March 2020")


def main() -> None:
    parts = {part.__name__: part for part in (bounds, training, sinkhorn, distances, anomalies, stocks)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--folder", type=Path, default=Path("docs"))
    options = parser.parse_args()
    torch.set_num_threads(1)
    preload()
    for name in options.only:
        parts[name](options.folder)


if __name__ == "__main__":
    main()
