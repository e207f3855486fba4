"""What the sampler asks of a factor."""

from abc import ABC, abstractmethod

import numpy as np

from mami.arrays import Floats, Ints
from mami.impute.smcfcs.state import CandidateValues, State


class Factor(ABC):
    """The likelihood of something that depends on the covariates, under a model that is refitted in each sweep.

    `coef` holds the coefficients of its linear predictors for the chains' design, (chains, predictors, columns).
    """

    coef: Floats

    @abstractmethod
    def refit(self, state: State, rng: np.random.Generator) -> None:
        """Draw every chain's parameters, given its completed data."""

    @abstractmethod
    def log_likelihood(self, candidates: CandidateValues) -> Floats | float:
        """(chains, candidates, units), up to what is the same for all of a unit's candidates."""

    @abstractmethod
    def keep(self, candidates: CandidateValues, chosen: Ints) -> None:
        """Learn which of the candidates that it last saw were chosen, (chains, units)."""

    def own_values(self, rng: np.random.Generator) -> dict[str, Floats]:
        """Draws for the missing cells of the columns that it models, each (chains, cells)."""
        return {}
