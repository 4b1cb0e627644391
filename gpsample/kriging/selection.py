"""The contest among kernel families, carried on from one fit to the next."""

import math
from collections.abc import Collection, Sequence
from typing import Any, TypeAlias

import numpy as np

from gpsample.kriging.family import Family
from gpsample.kriging.likelihood import Targets
from gpsample.kriging.search import Optimum, Search

_SEARCH_GROWTH = 1.5  # a warm fit also starts afresh once the data have grown by this factor
_HOPELESS = 12.0  # nats behind the best at which a family waits for the next fresh search
_LOO_WEIGHT = 0.25  # of the leave-one-out error's log likelihood, beside the evidence
_NOISY = 0.5  # the share of noise in the leave-one-out variance from which data count as noisy
_SOME_NOISE = 0.05  # and from which a fit admits noise, which a short length may mimic in part
_SWAMPED = 0.1  # the share of the responses' variance from which noise hides finer structure
_WORSE = 1.5  # times a plain kernel's squared leave-one-out error, which rules a flexible one out
_PLATEAU = 0.2  # the share of exactly equal responses from which only plain kernels can win
_YARDSTICK = "matern32"  # never sits out, so that there is always a plain kernel to fall back on
_FEWEST_ROWS = 10  # on which a flexible family competes
_HEAT_ROWS = 300  # on more data, the flexible families first compete on about this many rows

# One family's last fit to one response: the fields of an Optimum, as plain data, and "deficit",
# the nats by which it trails the winner.
Entry: TypeAlias = dict[str, Any]
# "entries" by family; "fitted", the families that did not sit out; "searched", the rows at the last
# fresh search; and "extra", the number of parameters that followed the kernel's.
Contest: TypeAlias = dict[str, Any]


def winner(contest: Contest, among: Collection[str] | None = None) -> str:
    """The best of the families just fitted, or of those of them that are `among` these."""
    names = [name for name in contest["fitted"] if among is None or name in among]
    return min(names, key=lambda name: contest["entries"][name]["deficit"])


def demoted(contest: Contest, name: str) -> Contest:
    """The contest with that family out of the running until the next fresh search."""
    fitted, entries = [key for key in contest["fitted"] if key != name], contest["entries"]
    lead = min(entries[key]["deficit"] for key in fitted)
    entries = {
        key: entry | {"deficit": entry["deficit"] - lead if key in fitted else 2 * _HOPELESS}
        for key, entry in entries.items()
    }
    return contest | {"entries": entries, "fitted": fitted}


def choose(families: dict[str, Family], data: Targets, earlier: Sequence[Contest]) -> list[Contest]:
    """Fit the families to each response, from `earlier` contests where there are any."""
    n, extra = len(data.X), len(data.parameters)
    earlier = [c if c.get("extra") == extra else {"searched": 0, "entries": {}} for c in earlier]
    afresh = any(n >= _SEARCH_GROWTH * contest["searched"] for contest in earlier)
    entries = [dict(contest["entries"]) for contest in earlier]
    finalists = _finalists(families, data, entries) if afresh else None
    found: dict[str, Optimum] = {}
    for name, family in families.items():
        if family.parent and (n < _FEWEST_ROWS or (finalists and name not in finalists)):
            continue
        old = [own[name] for own in entries if name in own]
        warm = len(old) == len(entries)
        trailing = all(entry["deficit"] > _HOPELESS for entry in old)
        noisy = not family.parent and any(entry["loo"][2] > _NOISY for entry in old)
        if trailing and not (afresh or noisy or name == _YARDSTICK):
            continue
        search = Search(family, data)
        starts = [np.array([[entry["x"]] for entry in old])] if warm else []
        if not family.parent:
            starts = list(map(search.resumed, starts))
            starts += [search.starts()] if afresh or not warm else []
            found[name] = search.run(np.concatenate(starts, axis=1))
        elif warm and (finalists or not trailing):
            found[name] = search.run(starts[0], np.array([entry["scales"] for entry in old]))
        else:
            parent = found.get(family.parent)
            radial = parent.x if parent else np.array([own[family.parent]["x"] for own in entries])
            found[name] = search.run(search.extended(radial))
    _enter(families, found, data, entries)
    common = {"fitted": list(found), "extra": extra}
    return [
        common | {"entries": own, "searched": n if afresh else contest["searched"]}
        for contest, own in zip(earlier, entries, strict=True)
    ]


def _enter(
    families: dict[str, Family],
    found: dict[str, Optimum],
    data: Targets,
    entries: list[dict[str, Entry]],
) -> None:
    """Rank the new fits, and put them in place of the old. A family that sat out stays behind."""
    for j, own in enumerate(entries):
        y = data.y[j] if data.used is None else data.y[j][data.used[j] > 0]
        n, plateau = len(y), bool(y.unique(return_counts=True)[1].max() > _PLATEAU * len(y) + 2)
        costs = {}
        for name, fit in found.items():
            own[name] = {key: value[j].tolist() for key, value in fit._asdict().items()}
            cost = own[name].pop("cost") + _LOO_WEIGHT * n / 2 * math.log(fit.loo[j, 0] + 1e-300)
            costs[name] = cost if math.isfinite(cost) else 1e12
        plain = [name for name in costs if not families[name].parent]
        if plain:
            rival = min(plain, key=costs.__getitem__)
            for name in costs:
                if families[name].parent and (plateau or _is_spurious(own[name], own[rival], n)):
                    costs[name] = max(costs[name], costs[rival] + 2 * _HOPELESS)
        best = min(costs.values())
        for name in own:
            own[name] = own[name] | {"deficit": costs.get(name, best + 2 * _HOPELESS) - best}


def _is_spurious(flexible: Entry, plain: Entry, n: int) -> bool:
    """Whether a flexible kernel has raised its likelihood without predicting any better.

    On a plateau it can do so without bound, by letting its amplitude vanish there and
    explode elsewhere; leave-one-out shows that. Uneven noise is subtler, so on noisy data it must
    win by twice Akaike's allowance, and leave so little unexplained that it cannot have won by
    bending to a few large residuals.
    """
    error, _, noise_share = flexible["loo"]
    plain_error, _, plain_share = plain["loo"]
    if error > _WORSE * plain_error:
        return True
    allowance = math.exp(4 * max(flexible["freedom"] - plain["freedom"], 0) / n)
    swamped = noise_share > _SOME_NOISE and error > _SWAMPED
    return plain_share > _NOISY and (swamped or error * allowance > plain_error)


def _finalists(
    families: dict[str, Family], data: Targets, entries: list[dict[str, Entry]]
) -> set[str] | None:
    """On large data, the families worth a full fit, with their starts put into `entries`.

    They are each response's present winner, and its best two flexible ones on a subset of the rows.
    """
    flexible = [name for name, family in families.items() if family.parent]
    subset = data.subset(max(_HEAT_ROWS, len(data.X) // 3)) if flexible else None
    if subset is None:
        return None
    names: set[str] = set()
    for own, heat in zip(entries, choose(families, subset, [{}] * len(entries)), strict=True):
        reigning = {name for name, entry in own.items() if entry["deficit"] == 0}
        ranked = sorted(
            (heat["entries"][k]["deficit"], k) for k in flexible if k in heat["entries"]
        )
        own.update({k: entry for k, entry in heat["entries"].items() if k not in reigning})
        names |= reigning | {name for _, name in ranked[:2]}
    return names
