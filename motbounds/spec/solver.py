"""How a request is to be solved."""

from typing import Literal, Self

from pydantic import Field, StrictBool, StrictInt, model_validator

from motbounds.spec.base import Model, Number, Positive, complaint

Method = Literal["neural", "lp", "sinkhorn", "entropic", "penalty"]

# The options that belong to some methods only. With no method named, those of `neural` may be set.
_OWNERS = {
    "maps": ("neural", None),
    "recipe": ("neural", None),
    "predictor_corrector": ("neural", None),
    "epsilon": ("sinkhorn", "entropic"),
    "gamma": ("penalty",),
}


class Solver(Model):
    method: Method | None = Field(None, description="Left out: `lp` for discrete marginals and quotes, else `neural`.")
    seed: StrictInt = Field(0, ge=0, lt=2**63)
    tolerance: Number = Field(0.01, gt=0, lt=1, description="A share of the interval's width.")
    time_limit: Positive = Field(300.0, le=86_400, description="In seconds, from the start of the solve.")
    maps: StrictInt | None = Field(None, ge=1, le=256, description="`neural`: how many maps. Left out, it chooses.")
    warm_start: str | None = Field(None, max_length=200, description="The id of an earlier, similar job to start from.")
    recipe: Literal["damped", "paper"] = Field("damped", description="`neural`: `paper` is the recipe as printed.")
    predictor_corrector: StrictBool = Field(False, description="`neural`: take each step twice, as the paper may.")
    epsilon: Positive | None = Field(None, description="`sinkhorn`, `entropic`: the last one, in the payoff's units.")
    gamma: Positive | None = Field(None, description="`penalty`: the last one, per unit of the payoff.")

    def options(self) -> list[str]:
        """The options of particular methods that are set to other than their defaults."""
        return [name for name in _OWNERS if getattr(self, name) != type(self).model_fields[name].default]

    @model_validator(mode="after")
    def _check_options(self) -> Self:
        for name in self.options():
            if self.method not in _OWNERS[name]:
                raise complaint(name, f"is an option of the method {_OWNERS[name][0]}. Name that method, or remove it.")
        return self
