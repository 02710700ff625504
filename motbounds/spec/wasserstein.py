"""Requests and replies for Wasserstein distances and for generators."""

from typing import Literal, Self

from pydantic import Field, StrictInt, model_validator

from motbounds.spec.base import Model, Number, Positive, complaint
from motbounds.spec.joint_marginals import AnyMarginal, asset_count
from motbounds.spec.request import datasets_of
from motbounds.spec.result import Output

DistanceMethod = Literal["frechet_hoeffding", "lp", "neural"]


class Training(Model):
    seed: StrictInt = Field(0, ge=0, lt=2**63)
    time_limit: Positive = Field(300.0, le=86_400, description="In seconds, from the start of the solve.")


class DistanceSolver(Training):
    method: DistanceMethod | None = Field(
        None, description="Left out: the formula in one dimension, `lp` for atoms that fit, else `neural`."
    )
    tolerance: Number = Field(0.01, gt=0, lt=1, description="A share of the distance.")


class DistanceRequest(Model):
    marginals: list[AnyMarginal] = Field(min_length=2, max_length=2)
    p: Number = Field(2.0, ge=1, le=16, description="The order of the distance.")
    solver: DistanceSolver = DistanceSolver()

    @model_validator(mode="after")
    def _check_dimensions(self) -> Self:
        first, second = map(asset_count, self.marginals)
        if first != second:
            raise complaint("marginals", f"have {first} and {second} dimensions. Give both the same.")
        return self

    def datasets(self) -> dict[str, str]:
        return dict(datasets_of(self.marginals, "/marginals"))


class DistanceResult(Output):
    distance: float = Field(description="W_p itself, not its p-th power.")
    p: float
    converged: bool
    marginal_error: float = Field(description="About how far, in W_2, the map's image is from the second law.")
    method: DistanceMethod
    device: str
    seed: int
    warnings: list[str]
    seconds: float
    history: list[tuple[int, float]] = Field(default=[], description="Steps of training, and the map's own cost then.")


class GeneratorRequest(Model):
    marginal: AnyMarginal
    latent_dim: StrictInt | None = Field(None, ge=1, description="At most the data's dimension, which is the default.")
    returns: Literal["log", "simple"] | None = Field(
        None, description="Learn the returns from each row of a sample to the next, not the rows."
    )
    solver: Training = Training()

    @model_validator(mode="after")
    def _check_fields(self) -> Self:
        if (self.latent_dim or 0) > (dimension := asset_count(self.marginal)):
            raise complaint("latent_dim", f"is {self.latent_dim}, above the data's {dimension}. Lower it.")
        if self.returns and self.marginal.type != "samples":
            raise complaint("returns", "needs rows in order of time. Give samples, or remove it.")
        return self

    def datasets(self) -> dict[str, str]:
        return {name: at.replace("/0", "", 1) for name, at in datasets_of([self.marginal], "/marginal")}


class GeneratorResult(Output):
    dimension: int
    latent_dim: int
    rows: int = Field(description="How many rows it was trained on.")
    held_out_rows: int
    distance: float = Field(description="W_2 between held-out rows and as many samples.")
    baseline_distance: float = Field(description="W_2 between those rows and as many other real ones.")
    converged: bool = Field(description="Training ran to its end, and `distance` is within 1.5 times the baseline.")
    device: str
    seed: int
    warnings: list[str]
    seconds: float
    history: list[tuple[int, float]] = Field(
        default=[], description="Steps of training, and W_2 between up to 512 training rows and samples then."
    )


class GeneratedSamples(Output):
    samples: list[float] | list[list[float]]


class Scores(Output):
    scores: list[float] = Field(description="Minus the log of the generator's density. Higher is stranger.")
    anomalous: list[bool]
    threshold: float
