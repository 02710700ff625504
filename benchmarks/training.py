"""The paper's figures of training: each method's estimate against its steps."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import torch
from torch import Tensor

import motbounds
from motbounds.problem.transport import Transport
from motbounds.solvers.clock import Clock
from motbounds.solvers.neural.game import TwoDateGame
from motbounds.solvers.neural.method import SIZES, read
from motbounds.solvers.regularised import paper, potentials
from motbounds.solvers.regularised.mesh import Mesh
from motbounds.spec.wasserstein import DistanceRequest
from motbounds.wasserstein.networks import by_networks
from motbounds.wasserstein.players import Map, play
from motbounds.wasserstein.problem import prepare_distance
from tests.cases import REFERENCES, lognormal, normal, width_of
from tests.posing import transport_of

Curve = list[tuple[int, float]]

CPU = torch.device("cpu")
_STEPS, _EVERY = 1500, 50  # The regularised solvers' steps, and those between points of a curve.


def _primal_dual(transport: Transport) -> Curve:
    game, curve = TwoDateGame(transport, [1.0], SIZES[0], np.random.default_rng(0), CPU, []), []
    for step in range(SIZES[0].steps):
        game.step(step / SIZES[0].steps)
        if step % 20 == 19:
            curve.append((step + 1, read(game, 0, transport)[0]))
    return curve


def _paper_recipe(transport: Transport) -> Curve:
    recipe, curve = paper.Recipe(transport, np.random.default_rng(0), CPU), []
    steps = iter(range(10**9))

    def watch() -> bool:
        if (step := next(steps)) % _EVERY == 0:
            curve.append((step + 1, recipe.value()))
        return False

    recipe.train(False, watch)
    return curve


def _softened(soften: potentials.Softening, softness: float, transport: Transport) -> Curve:
    mesh, values, rng = Mesh.of(transport, 80, transport.size, CPU), list[Tensor](), np.random.default_rng(0)
    with torch.inference_mode():
        potentials.train(mesh, soften, softness / mesh.unit, _STEPS, rng, lambda: False, values.append)
    return list(enumerate(map(mesh.price, values), 1))[:: _EVERY // 2]


def _normals(dimension: int) -> Curve:
    """From a map that does nothing, since the usual start is already optimal between normal laws."""
    laws = [normal([0] * dimension, [std] * dimension) for std in (1, 2**0.5)]
    asked = DistanceRequest.model_validate({"marginals": laws})
    found = by_networks(*prepare_distance(asked, {})[:2], asked, CPU, Clock(600), is_cold=True)
    print(f"  {dimension} dimensions, from a cold start: {found.distance**2:.4f}")
    return [(step + 1, distance**2) for step, distance in found.history]


def _entropic_normals(dimension: int, epsilon: float) -> Curve:
    """The entropic dual of the squared distance, with a network for the second potential, on minibatches."""
    rng = np.random.default_rng(0)
    potential = Map(np.zeros((dimension, 1)), rng, CPU)

    def dual(count: int) -> Tensor:
        x, y = (torch.tensor(std * rng.normal(size=(count, dimension)), dtype=torch.float32) for std in (1, 2**0.5))
        u = potential(y)[:, 0]
        soft_minimum = -epsilon * (torch.logsumexp((u - torch.cdist(x, y) ** 2) / epsilon, dim=1) - np.log(count))
        return soft_minimum.mean() + u.mean()

    _, history = play([potential], lambda _: -dual(256), lambda: float(dual(2048)), 1200, 3e-3, Clock(600))
    print(f"  {dimension} dimensions, entropic at epsilon {epsilon:g}: {history[-1][1]:.4f}")
    return [(step + 1, value) for step, value in history]


def _panels() -> Iterator[tuple[str, float | None, dict[str, Curve]]]:
    """Each panel's title, exact value and curves. One with no exact value shows errors."""
    for name in ("paper_ot_sum", "paper_ot_difference", "paper_cubic"):
        case, width = REFERENCES[name], width_of(REFERENCES[name])
        transport = transport_of(case["request"])
        methods: dict[str, Callable[[Transport], Curve]] = {
            "neural": _primal_dual,
            "paper's recipe": _paper_recipe,
            "entropic": partial(_softened, potentials.entropy, 0.012 * width),
            "penalty": partial(_softened, potentials.penalty, 0.005 * width),
        }
        curves = {label: method(transport) for label, method in methods.items()}
        print(f"  {name}:", *(f"{label} {curve[-1][1]:.5f};" for label, curve in curves.items()))
        errors = {label: [(n, abs(v - case["upper"]) / width) for n, v in curve] for label, curve in curves.items()}
        yield f"{case['request']['payoff']}: error, as a share of the width", None, errors
    each = (2**0.5 - 1) ** 2
    entropic = {f"entropic, epsilon {epsilon:g}": _entropic_normals(2, epsilon) for epsilon in (0.1, 0.01)}
    yield "Squared W2, 2 dimensions", 2 * each, {"neural": _normals(2), **entropic}
    curves = {f"{size} dimensions": [(step, value / size) for step, value in _normals(size)] for size in (10, 20)}
    yield "Squared W2, a dimension", each, curves
    trained = motbounds.train_generator({"marginal": lognormal([1, 1], [0.2, 0.2]), "latent_dim": 2})
    curve = [(step + 1, distance) for step, distance in trained.history]
    yield "W2 from 512 rows to the generator's samples", 0.0, {"generator": curve}


def training(folder: Path) -> None:
    print("\nTraining")
    figure, panels = plt.subplots(2, 3, figsize=(15, 7), layout="constrained")
    for panel, (title, exact, curves) in zip(panels.flat, _panels(), strict=True):
        for label, curve in curves.items():
            panel.semilogx(*zip(*curve, strict=True), label=label)
        if exact is None:
            panel.set(yscale="log", ylim=(1e-5, 1e2))
        elif exact:
            panel.axhline(exact, color="black", linestyle=":", label="exact")
        panel.set(title=title, xlabel="Steps")
        panel.legend()
    figure.savefig(folder / "paper-training.png", dpi=70)
