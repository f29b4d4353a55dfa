"""The section `[model]`: a household written down. Tables record theirs in the same form."""

from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from emu.config.section import NotNegative, Positive, Section

Probability = Annotated[float, Field(ge=0, le=1)]


def _ascending(values: list[float]) -> list[float]:
    if values != sorted(values):
        raise ValueError("must run from the least to the greatest. Sort it")
    return values


Quantiles = Annotated[
    list[Annotated[float, Field(gt=0, le=1e6)]], Field(min_length=1), AfterValidator(_ascending)
]
"""Evenly spaced quantiles. Values are drawn between the first and the last."""

Shape = Annotated[list[tuple[Positive, NotNegative]], Field(min_length=1, max_length=100)]
"""A run's steps: each one's share of the length, and its share of the power."""


class RunsConfig(Section):
    """When one appliance runs, and what its runs look like."""

    # From midnight.
    starts_per_hour: list[Annotated[float, Field(ge=0, le=60)]] = Field(
        min_length=24, max_length=24
    )
    length_s: Quantiles
    power_w: Quantiles
    shapes: list[Shape] = Field(default=[[(1, 1)]], min_length=1)  # from short runs to long
    again_share: Annotated[float, Field(ge=0, le=0.8)] = 0  # of runs, followed soon by another
    again_after_s: Quantiles = [60]
    # How much likelier a start is than at that hour on average, from a still house to a busy one.
    activity_factors: list[Annotated[float, Field(ge=0, le=100)]] = [1]
    activity_edges: Annotated[list[Probability], AfterValidator(_ascending)] = []
    # The meter's watts for each of the plug's.
    plug_scale: Annotated[float, Field(ge=0.5, le=2)] = 1
    idle_w: NotNegative = 0  # what there is to cancel between runs, on average

    @model_validator(mode="after")
    def _an_edge_between_factors(self) -> Self:
        if len(self.activity_factors) != len(self.activity_edges) + 1:
            raise ValueError("activity_factors needs one entry more than activity_edges")
        return self


class ModelConfig(Section):
    """A Markov chain over hypotheses, each a number whose bit i says that appliance i is on.

    Row k of `emission` is the chance of a load of (first_level + k) * level_w, rounded down.
    """

    level_w: Positive = 500
    first_level: int = 0  # negative where solar makes the load so
    initial: list[Probability] = Field(min_length=1)  # of each hypothesis
    transition: list[list[Probability]]  # [next][previous]
    emission: list[list[Probability]] = Field(min_length=1)  # [level][hypothesis]
    runs: list[RunsConfig] = []
    fitted_span_s: tuple[float, float] | None = None  # Unix times; None for a written model

    @model_validator(mode="after")
    def _probabilities(self) -> Self:
        size = len(self.initial)
        if len(self.transition) != size:
            raise ValueError(f"transition needs {size} rows, one for each entry of initial")
        if abs(sum(self.initial) - 1) > 0.02:
            raise ValueError(f"initial sums to {sum(self.initial):.3g}. Make it sum to 1")
        for key, rows in (("transition", self.transition), ("emission", self.emission)):
            if any(len(row) != size for row in rows):
                raise ValueError(f"{key} needs {size} numbers in a row, one for each hypothesis")
            for number, column in enumerate(zip(*rows, strict=True), start=1):
                if abs(sum(column) - 1) > 0.02:
                    raise ValueError(
                        f"column {number} of {key} sums to {sum(column):.3g}. Make it sum to 1"
                    )
        return self
