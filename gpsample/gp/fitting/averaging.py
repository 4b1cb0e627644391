"""Where every automatic fit ends: the families' shares, and the calibration of their variances."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from gpsample.gp.fitting import doubt
from gpsample.gp.fitting.estimate import Estimate, Member
from gpsample.gp.fitting.outlook import Outlook
from gpsample.gp.fitting.prior import trusted
from gpsample.gp.fitting.screening.repeats import find_repeats
from gpsample.gp.fitting.standardise import Response, most_levels
from gpsample.gp.rules import RULES


def averaged_estimate(
    frame: Estimate,
    members: Sequence[Member],
    outlooks: Mapping[str, Outlook],
    anchor: str,
    response: Response,
) -> Estimate:
    """`frame` with the best of `members`, calibrated, and with doubt where no run has been.

    The `anchor` names the best of the plain kernels.
    """
    seen = trusted(response.U, response.y, frame.screening).isfinite()
    n, by_name = int(seen.sum()), {member.kernel: member for member in members}
    chosen, noise_share, levels = [], 0.0, most_levels(response.U[seen])
    for name, share in shares(outlooks, anchor, n).items():
        variance = by_name[name].variance * inflation(outlooks[name], n, levels)
        chosen.append(replace(by_name[name], share=share, variance=variance))
        noise_share += share * float(outlooks[name].noise_share)
    return replace(
        frame,
        members=chosen,
        extents=doubt.extents(response.U[seen], frame.screening.suspects),
        roughness=_roughness(noise_share, response),
    )


def shares(outlooks: Mapping[str, Outlook], anchor: str, n: int) -> dict[str, float]:
    """The members and their shares, largest first.

    A family earns its share by evidence. That grows without bound with the runs that are easy to
    predict, so only its root counts. The share is divided by the error that the family expects,
    and by its distance from the `anchor`, measured in the error that the anchor expects.
    """
    plain, least = outlooks[anchor], min(outlook.cost for outlook in outlooks.values())
    logs = {}
    for name, own in outlooks.items():
        departure = np.mean((own.mean - plain.mean) ** 2) / plain.variance
        logs[name] = -RULES.sharpness * math.sqrt((own.cost - least) / n)
        logs[name] -= math.log(own.variance * own.drift**RULES.drift_power) + math.log1p(departure)
    ranked = sorted(logs, key=logs.__getitem__, reverse=True)[: RULES.most_members]
    relative = {name: math.exp(logs[name] - logs[ranked[0]]) for name in ranked}
    relative |= {name: max(relative[name], RULES.least_share) for name in ranked[:2]}
    kept = {name: value for name, value in relative.items() if value >= RULES.least_share}
    return {name: value / sum(kept.values()) for name, value in kept.items()}


def inflation(outlook: Outlook, n: int, levels: int) -> float:
    """The factor on a fitted variance: for the hyperparameters, and for what `n` runs may miss
    that give an input so many `levels`.

    It scales the noise too, which needs none, so it fades as the noise takes over.
    """
    factor = outlook.drift * (1 + RULES.missed_runs * (1 / n + 1 / levels)) ** 2
    return float(factor ** max(1 - outlook.noise_share, 0))


def _roughness(noise_share: float, response: Response) -> float:
    """The share of an estimated noise that may be the response's own, too fine for the runs.

    Only repeats can tell the two apart, and most solvers repeat themselves exactly. The share at
    most doubles the mean's variance, so the intervals of truly noisy data still shrink to nothing.
    """
    if response.noise is not None or find_repeats(response.U, response.y[:, None]).is_noisy.item():
        return 0.0
    return max(1 - noise_share, 0) / max(noise_share, 0.5)
