"""Every solver, with why it cannot take a problem, and the choice among them. Nothing here imports torch."""

from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Any, NamedTuple

from motbounds.errors import MotboundsError
from motbounds.problem.problem import Problem
from motbounds.problem.two_dates import pose_two_dates
from motbounds.solution.verdict import Solved
from motbounds.solvers import neural, paths, quotes, tree
from motbounds.solvers.quotes.problem import pose_quotes
from motbounds.solvers.task import Refusal, Task, needs_two_laws
from motbounds.solvers.tree.tree import Tree
from motbounds.spec import BoundsRequest
from motbounds.spec.joint_marginals import PerAsset
from motbounds.spec.solver import Method, Solver


class Route(NamedTuple):
    """`pose` puts a problem in the solver's own terms, and refuses a payoff that is faulty on its domain.

    `solve` in the folder's `method.py` takes what it returns. `options` are those that the solver honours.
    """

    folder: str
    methods: tuple[Method, ...]
    why_not: Callable[[Problem, Solver], Refusal]
    pose: Callable[[Problem], Any]
    options: tuple[str, ...] = ()

    def load(self) -> Callable[[Any, Task], Solved]:
        return import_module(f"motbounds.solvers.{self.folder}.method").solve


# A method takes its first row that does not refuse, so the more special solver comes first.
ROUTES = (
    Route("quotes", ("lp",), quotes.why_not, pose_quotes),
    Route("lp", ("lp",), needs_two_laws, pose_two_dates, ("warm_start",)),
    Route("neural", ("neural",), neural.why_not, pose_two_dates, ("warm_start", "maps", "predictor_corrector")),
    Route("regularised", ("neural",), needs_two_laws, pose_two_dates, ("recipe", "predictor_corrector")),
    Route("regularised", ("sinkhorn", "entropic", "penalty"), needs_two_laws, pose_two_dates, ("epsilon", "gamma")),
    Route("tree", ("lp", "neural"), tree.why_not, Tree.of),
    Route("paths", ("neural",), paths.why_not, Problem.probed, ("maps",)),
)


def choose(request: BoundsRequest, problems: Sequence[Problem]) -> tuple[Solver, list[Route]]:
    """The settings with their method filled in, and a solver for each problem; or the preferred method's refusal."""
    refusals = []
    for method in _preferences(request):
        settings = request.solver.model_copy(update={"method": method})
        try:
            return settings, [_route(problem, settings) for problem in problems]
        except MotboundsError as refusal:
            refusals.append(refusal)
    raise next((refusal for refusal in refusals if refusal.pointer != "/solver/method"), refusals[0])


def _preferences(request: BoundsRequest) -> list[Method]:
    if request.solver.method:
        return [request.solver.method]
    each = [own for m in request.marginals for own in (m.assets if isinstance(m, PerAsset) else [m])]
    suits_lp = all(marginal.type in ("discrete", "quotes") for marginal in each) and not request.solver.options()
    return ["lp", "neural"] if suits_lp else ["neural", "lp"]


def _route(problem: Problem, settings: Solver) -> Route:
    if problem.payoff.is_zero and not needs_two_laws(problem, settings):
        # There is nothing to estimate. Such a leg needs only some model, for the paths.
        settings = settings.model_copy(update={"method": "lp"})
    for route in (route for route in ROUTES if settings.method in route.methods):
        if (refusal := route.why_not(problem, settings)) is None:
            return route
    assert refusal is not None
    raise refusal
