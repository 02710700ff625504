"""Laws with formulas."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from motbounds.arrays import Floats
from motbounds.laws.law import Law


@dataclass
class Lognormal(Law):
    """shift + forward * exp(sigma Z - sigma^2 / 2), where sigma is the volatility times root maturity."""

    forward: float
    sigma: float
    shift: float = 0.0

    def __post_init__(self) -> None:
        self.mean = self.forward + self.shift

    def _score(self, strikes: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(strikes - self.shift, 0.0) / self.forward) / self.sigma + self.sigma / 2

    def tail(self, strikes: Floats, sign: int) -> Floats:
        return ndtr(-sign * self._score(strikes))

    def option(self, strikes: Floats, sign: int) -> Floats:
        score = self._score(strikes)
        asset = self.forward * ndtr(sign * (self.sigma - score))
        return sign * (asset - (strikes - self.shift) * ndtr(-sign * score))

    def at_score(self, scores: Floats) -> Floats:
        return self.shift + self.forward * np.exp(self.sigma * scores - self.sigma**2 / 2)

    def moved(self, scale: float, shift: float = 0.0) -> Law:
        return Lognormal(scale * self.forward, self.sigma, scale * self.shift + shift)


@dataclass
class Normal(Law):
    mean: float
    sigma: float

    def tail(self, strikes: Floats, sign: int) -> Floats:
        return ndtr(sign * (self.mean - strikes) / self.sigma)

    def option(self, strikes: Floats, sign: int) -> Floats:
        depth = sign * (self.mean - strikes) / self.sigma
        return self.sigma * (depth * ndtr(depth) + np.exp(-(depth**2) / 2) / np.sqrt(2 * np.pi))

    def at_score(self, scores: Floats) -> Floats:
        return self.mean + self.sigma * scores

    def moved(self, scale: float, shift: float = 0.0) -> Law:
        return Normal(scale * self.mean + shift, scale * self.sigma)


@dataclass
class Uniform(Law):
    low: float
    high: float

    def __post_init__(self) -> None:
        self.mean = (self.low + self.high) / 2

    def _depth(self, strikes: Floats, sign: int) -> Floats:
        return (self.high - strikes if sign > 0 else strikes - self.low) / (self.high - self.low)

    def tail(self, strikes: Floats, sign: int) -> Floats:
        return np.clip(self._depth(strikes, sign), 0.0, 1.0)

    def option(self, strikes: Floats, sign: int) -> Floats:
        mass = self.tail(strikes, sign)
        return (self.high - self.low) * mass * (self._depth(strikes, sign) - mass / 2)

    def at_score(self, scores: Floats) -> Floats:
        inset = (self.high - self.low) * ndtr(-np.abs(scores))
        return np.where(scores < 0, self.low + inset, self.high - inset)

    def moved(self, scale: float, shift: float = 0.0) -> Law:
        return Uniform(scale * self.low + shift, scale * self.high + shift)

    def landmarks(self) -> Floats:
        return np.array([self.low, self.high])
