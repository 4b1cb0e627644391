"""The records that a fit leaves."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from gpsample.gp.rules import RULES


@dataclass(frozen=True)
class LeaveOneOut:
    """Means over a fit's leave-one-out residuals, with the trend held."""

    squared_error: float  # of the standardised response
    standardised_error: float  # the same, over each residual's own variance
    noise_share: float  # of the residuals' variance

    @property
    def is_noisy(self) -> bool:
        """Whether noise explains most of the residuals."""
        return self.noise_share > RULES.noisy


@dataclass(frozen=True)
class FamilyFit:
    """One kernel family's optimum on one response."""

    parameters: Sequence[float]  # the kernel's, then any for the noise
    prior_scales: Sequence[float]  # of each group of parameters, relative to the family's own
    variance: float
    loo: LeaveOneOut
    effective_parameters: float  # how many the data, and not the prior, determined
    gap: float = 0.0  # nats by which it trails the best family


@dataclass(frozen=True)
class Comparison:
    """How the kernel families stand on one response. The next fit starts from it."""

    fits: Mapping[str, FamilyFit] = field(default_factory=dict)
    current: Sequence[str] = ()  # the families that were fitted to the present rows
    searched_rows: int = 0  # at the last search from fresh starts
    noise_parameters: int = 0  # how many follow the kernel's
    in_use: Sequence[str] = ()  # the families that were averaged
    inputs: Sequence[int] = ()  # that the flexible families see; none are named if they see all

    @property
    def best(self) -> str:
        return min(self.current, key=lambda name: self.fits[name].gap)


@dataclass(frozen=True)
class Member:
    """One kernel's hyperparameters, and its part in the prediction."""

    kernel: str
    theta: Sequence[float]
    variance: float  # of the standardised process
    noise: float = 0.0  # estimated, as a share of that variance
    flexibility: float = 0.0  # the hyperparameters that the data determined, for each run
    share: float = 1.0


@dataclass(frozen=True)
class Suspect:
    """A run so far from what the others predict that the model leaves it out."""

    point: Sequence[float]  # on the unit cube
    value: float  # in the user's units
    error: float  # of the standardised response
    clearance: float  # the distance to the nearest other run


@dataclass(frozen=True)
class Screening:
    suspects: Sequence[Suspect] = ()
    noise_slopes: Sequence[float] = ()  # see `prior.noise_terms`; none if the noise is even


@dataclass(frozen=True)
class Extent:
    """The range of the runs along one direction: of the unit cube, or of its quadratic terms."""

    direction: Sequence[float]
    low: float
    high: float
    gaps: Sequence[Sequence[float]]  # stretches with no run: the ends, and the doubt midway
    slope: float  # at which the doubt grows beyond the range


@dataclass(frozen=True)
class Link:
    """How a response follows a coarser level, whose values from `low` to `high` count as 0 to 1."""

    low: float
    high: float
    slope: float  # of the standardised response


@dataclass(frozen=True)
class GradientUse:
    """Which of a response's derivatives its fit believes."""

    is_used: bool = True
    is_outdone: bool = False  # by a fit without any
    wrong_inputs: Sequence[int] = ()  # coordinates of the unit cube
    factors: Sequence[float] = ()  # each one's derivatives, over the slope of the values
    wrong_runs: Sequence[Sequence[float]] = ()  # their points
    noise: float = 0.0  # over the derivatives' RMS


@dataclass(frozen=True)
class Estimate:
    """One response's hyperparameters."""

    offset: float  # the standardised response is (y - offset) / scale
    scale: float
    terms: Sequence[int]  # of the trend's basis
    members: Sequence[Member] = ()  # the largest share first
    screening: Screening = Screening()
    extents: Sequence[Extent] = ()
    comparison: Comparison = field(default_factory=Comparison)
    basis: int | None = None  # for a component of a curve, the index of that output
    link: Link | None = None
    gradients: GradientUse | None = None
    roughness: float = 0.0  # the share of the estimated noise that counts as the response's own
