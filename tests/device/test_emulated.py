"""Every method on an emulated CUDA device. A false clock cuts each solve short after a few steps of each stage."""

from collections import Counter
from functools import wraps

import numpy as np
import pytest
import torch

from motbounds import doctor
from motbounds.solvers.clock import Clock
from motbounds.solvers.device import choose, send
from motbounds.solvers.lp import cutting
from motbounds.solvers.markov.game import StateGame
from motbounds.solvers.neural.game import TwoDateGame
from motbounds.solvers.neural.network import Network
from motbounds.solvers.paths import hedging, search
from motbounds.solvers.paths import method as paths
from motbounds.solvers.paths.game import PathGame
from motbounds.solvers.regularised import paper, potentials
from motbounds.solvers.tree.game import TreeGame
from motbounds.wasserstein import players
from tests.device.emulation import CUDA, T4, emulated_gpu

TRAINING = [
    (TwoDateGame, "step"),
    (PathGame, "step"),
    (StateGame, "step"),
    (TreeGame, "train"),
    (paper.Recipe, "train"),
    (paper._Player, "descend"),
    (potentials._Potentials, "shortfall"),
    (potentials._Potentials, "descend"),
    (potentials, "entropy"),
    (potentials, "penalty"),
    (players, "descend"),
]
CASES = {case.name: case for case in doctor.CASES}
STRADDLE, ON_ATOMS = CASES["neural"], CASES["neural, on atoms"]
ATOMS = ON_ATOMS.request["marginals"]


def varied(name, case, solver=None, **fields):
    CASES[name] = case._replace(request={**case.request, **fields, "solver": case.request["solver"] | (solver or {})})


varied("a barrier", STRADDLE, payoff="max(s2 - 100, 0) * (s1 < 120) * (s2 < 140)", sides=["upper"])
varied("two dates of atoms", STRADDLE, {"predictor_corrector": True}, marginals=ATOMS[:2])
varied("plain transport", STRADDLE, martingale=False, payoff="(s2 - s1)^2")
varied("the paper's recipe", STRADDLE, {"recipe": "paper", "predictor_corrector": True})
varied("lp, on atoms", ON_ATOMS, {"method": "lp"})
many = [{"type": "discrete", "points": np.linspace(100 - 20 * n, 100 + 20 * n, 120).tolist()} for n in (1, 2, 3)]
varied("jumps on many atoms", STRADDLE, {"maps": 8}, payoff="(max(s1, s2, s3) > 115) * s3 / 100", marginals=many)
UNTRAINED = ("lp", "lp, on atoms", "sinkhorn")
SLOW = ("jumps on many atoms", "a barrier", "distance", "generator")


@pytest.fixture
def watched(monkeypatch):
    """The device, the count of training steps by name, and the calls inside them that waited for the device."""
    steps, waits, looks = Counter(), Counter(), iter(range(10**9))
    # Each look at the clock costs 2 of a solve's 300 s, and each step 10.
    monkeypatch.setattr(Clock, "seconds", property(lambda _: 2.0 * next(looks) + 10.0 * steps.total()))

    monkeypatch.setattr(paths._Side, "_is_overdue", lambda _: False)  # It looks so often that no step would be taken.

    # A search repeats the same few calls, so a short one shows as much.
    for module, name in (
        (hedging, "_SEARCHED"),
        (hedging, "_NEWTON_STEPS"),
        (search, "_MOST_JUMPS"),
        (search, "_CLIMB"),
    ):
        monkeypatch.setattr(module, name, 256 if name == "_SEARCHED" else 1)

    def watching(step):
        @wraps(step)
        def counted(*arguments):
            before = len(device.waits)
            result = step(*arguments)
            steps[step.__qualname__] += 1
            waits.update(f"{name} in {step.__qualname__}" for name in device.waits[before:])
            return result

        return counted

    for owner, name in TRAINING:
        monkeypatch.setattr(owner, name, watching(getattr(owner, name)))
    with emulated_gpu() as device:
        yield device, steps, waits


@pytest.mark.parametrize("name", [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW)) for name in CASES])
def test_a_method_runs_on_the_device_and_never_waits_for_it_in_a_step(name, watched):
    device, steps, waits = watched
    choose("auto")
    trial = device.launches
    reading = CASES[name].solve(CASES[name].request, "auto")
    assert reading.device == "cuda:0" and np.isfinite(reading.values).all() and reading.values
    assert device.launches > trial
    assert steps or name in UNTRAINED
    assert not waits


@pytest.mark.parametrize("name", ["neural", "neural, on atoms", "lp", "sinkhorn"])
@pytest.mark.slow
def test_a_whole_solve_on_the_device_agrees_with_the_cpu(name):
    case = CASES[name]
    with emulated_gpu():
        there = case.solve(case.request, "cuda:0")
    assert there.converged
    assert there.values == pytest.approx(case.solve(case.request, "cpu").values, abs=0.1 * there.error)


@pytest.mark.parametrize(("name", "named"), [("neural", "cuda:0"), ("lp", "cpu"), ("sinkhorn", "cpu")])
def test_linear_programs_stay_off_a_gpu_that_is_slow_in_double_precision(name, named, watched, monkeypatch):
    places, optimise = set(), cutting.optimise

    def noting(*arguments, **options):
        places.update(each.type for each in (*arguments, *options.values()) if isinstance(each, torch.device))
        return optimise(*arguments, **options)

    monkeypatch.setattr(cutting, "optimise", noting)
    monkeypatch.setattr(torch.cuda, "get_device_capability", lambda _: T4)
    assert CASES[name].solve(CASES[name].request, "cuda:0").device == named
    assert places == {"cpu"}


def plant(monkeypatch, fault):
    """Puts `fault` in the way of each gradient of the default method."""
    ascend = Network.ascend

    def faulty(self, gradient, *rest):
        fault(gradient)
        return ascend(self, gradient, *rest)

    monkeypatch.setattr(Network, "ascend", faulty)


REFUSED = {
    "a host tensor": lambda g: g + torch.ones(g.shape[-1]),
    "an array": lambda g: g * np.ones(g.shape[-1]),
    "numpy": lambda g: np.abs(g),
    "a host tensor indexed from the device": lambda g: torch.ones(3)[g.long() * 0],
    "a sum kept on the host": lambda g: torch.zeros(()).add_(g.sum()),
}
WAITING = {
    "a branch": lambda g: 1 if g.sum() > 0 else 0,
    "a number": lambda g: g.max().item(),
    "a mask": lambda g: g[g > 0],
    "a copy to the host": lambda g: g.cpu(),
    "a copy to the device": lambda g: g.new_tensor([1.0, 2.0]),
    "a checked solve": lambda g: torch.linalg.inv(g.new_ones(1, 1)),
}


@pytest.mark.parametrize("fault", REFUSED)
def test_planted_host_data_is_refused(fault, watched, monkeypatch):
    plant(monkeypatch, REFUSED[fault])
    with pytest.raises((RuntimeError, TypeError), match="device"):
        STRADDLE.solve(STRADDLE.request, "cuda:0")


def test_a_planted_wait_is_found_in_its_step(watched, monkeypatch):
    plant(monkeypatch, WAITING["a number"])
    STRADDLE.solve(STRADDLE.request, "cuda:0")
    assert set(watched[2]) == {"item in TwoDateGame.step"}


@pytest.mark.parametrize("fault", WAITING)
def test_each_kind_of_wait_is_counted(fault):
    with emulated_gpu() as device:
        tensor = send(np.arange(4.0), CUDA) * torch.tensor(2.0)  # CUDA takes a lone number from the host.
        assert (tensor.device, device.waits) == (CUDA, [])
        WAITING[fault](tensor)
    assert len(device.waits) == 1
