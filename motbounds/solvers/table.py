"""Every solver, with why it cannot take a problem, and the choice among them. Nothing here imports torch."""

from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Any, Literal, NamedTuple, get_args

from motbounds.errors import MotboundsError
from motbounds.problem.problem import Problem
from motbounds.problem.two_dates import pose_two_dates
from motbounds.solution.verdict import Solved
from motbounds.solvers import basket, decided, lattice, markov, neural, paths, quotes, states, tree
from motbounds.solvers.basket.problem import pose_basket
from motbounds.solvers.lattice.axes import pose_lattice
from motbounds.solvers.quotes.problem import pose_quotes
from motbounds.solvers.task import MOST_NETWORK_DATES, Refusal, Task, needs_two_laws
from motbounds.solvers.tree.tree import Tree
from motbounds.spec import BoundsRequest
from motbounds.spec.dated_products import BarrierCall, BarrierPut, Bermudan, OneTouch, VarianceSwap
from motbounds.spec.joint_marginals import PerAsset
from motbounds.spec.solver import Method, Solver

Turn = Literal["first", "usual", "last", "stand-in", "named"]


class Route(NamedTuple):
    """`pose` puts a problem in the solver's own terms, and refuses a payoff that is faulty on its domain.

    `solve` in the folder's `method.py` takes what it returns. `options` are those that the solver honours.
    With no method named, a solver whose `turn` is "first" is taken wherever it applies. One whose turn is "last"
    has a form of hedge that earlier callers do not know, so it takes only what no other solver can. A "stand-in"
    takes a method's place, in its form, unless the request names that method or an option of it. One whose turn
    is "named" is taken only if the request names its method.
    """

    folder: str
    methods: tuple[Method, ...]
    why_not: Callable[[Problem, Solver], Refusal]
    pose: Callable[[Problem], Any]
    options: tuple[str, ...] = ()
    turn: Turn = "usual"
    is_for: Callable[[Problem], bool] = lambda _: True  # If not, an earlier row's refusal says more than its own.

    def load(self) -> Callable[[Any, Task], Solved]:
        return import_module(f"motbounds.solvers.{self.folder}.method").solve


# A method takes its first row that does not refuse, so the more special solver comes first.
ROUTES = (
    Route("decided", get_args(Method), decided.why_not, lambda problem: problem, turn="first"),
    Route("quotes", ("lp",), quotes.why_not, pose_quotes),
    Route("lp", ("lp",), needs_two_laws, pose_two_dates, ("warm_start",)),
    Route("neural", ("neural",), neural.why_not, pose_two_dates, ("warm_start", "maps", "predictor_corrector")),
    Route("regularised", ("neural",), needs_two_laws, pose_two_dates, ("recipe", "predictor_corrector")),
    Route("regularised", ("sinkhorn", "entropic", "penalty"), needs_two_laws, pose_two_dates, ("epsilon", "gamma")),
    Route("tree", ("lp", "neural"), tree.why_not, Tree.of),
    Route("basket", ("lp",), basket.why_not, pose_basket, turn="first"),
    Route("states", ("lp",), states.why_not, states.pose, turn="last", is_for=states.is_for),
    Route("lattice", ("lp",), lattice.why_not, pose_lattice, turn="last", is_for=lattice.is_for),
    Route("lattice", ("neural",), lattice.why_not_written, pose_lattice, turn="stand-in", is_for=lattice.is_for),
    Route("markov", ("neural",), markov.why_not, pose_lattice, turn="named", is_for=markov.is_for),
    Route("paths", ("neural",), paths.why_not, Problem.probed, ("maps",)),
)


def advice(request: BoundsRequest, problem: Problem, route: Route) -> list[str]:
    """What naming a method would gain."""
    is_default = request.solver.method is None and (route.folder == "paths" or route.turn == "stand-in")
    return lattice.advice(problem, request.solver) if is_default else []


def choose(request: BoundsRequest, problems: Sequence[Problem]) -> tuple[Solver, list[Route]]:
    """The settings with their method filled in, and a solver for each problem; or the preferred method's refusal."""
    refusals: dict[Method, MotboundsError] = {}
    for method, turns in _preferences(request):
        settings = request.solver.model_copy(update={"method": method})
        try:
            routes = [_route(problem, settings, ("first", "usual", *turns)) for problem in problems]
        except MotboundsError as refusal:
            refusals[method] = refusal
        else:
            if any(route.turn in turns for route in routes):
                return settings, routes
    # A refusal of an option says more than one of a method that the caller did not name.
    raise min(refusals.values(), key=lambda refusal: refusal.pointer == "/solver/method")


def _preferences(request: BoundsRequest) -> list[tuple[Method, tuple[Turn, ...]]]:
    """Each method to try, and the turns of which some leg's solver must have one."""
    every: tuple[Turn, ...] = ("first", "usual", "last")
    if request.solver.method:
        return [(request.solver.method, (*every, "named"))]
    if request.solver.options():
        return [("neural", every), ("lp", every)]
    # Release 0.2.0 answered none of these, so no earlier form of hedge stands in the way of a proved one.
    is_dated = isinstance(request.payoff, BarrierCall | BarrierPut | OneTouch | VarianceSwap | Bermudan)
    if is_dated or request.schedule or request.model or request.fixings or request.discount_factors:
        return [("lp", every), ("neural", every)]
    each = [own for m in request.marginals for own in (m.assets if isinstance(m, PerAsset) else [m])]
    suits_lp = all(marginal.type in ("discrete", "quotes") for marginal in each)
    if len(request.marginals) > MOST_NETWORK_DATES:
        return [("lp", every), ("neural", every)]
    return [("lp", every[: 1 + suits_lp]), ("neural", (*every, "stand-in")), ("lp", every)]


def _route(problem: Problem, settings: Solver, turns: tuple[Turn, ...]) -> Route:
    if problem.payoff.is_constant and not needs_two_laws(problem, settings):
        # There is nothing to estimate. Such a leg needs only some model, for the paths.
        settings = settings.model_copy(update={"method": "lp"})
    for route in (route for route in ROUTES if settings.method in route.methods and route.turn in turns):
        if route.is_for(problem) and (refusal := route.why_not(problem, settings)) is None:
            return route
    assert refusal is not None
    raise refusal
