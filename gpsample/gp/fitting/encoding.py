"""An `Estimate` as the plain data that files and `state_dict` hold, and back.

The keys are part of the formats in docs/storage.md.
"""

from dataclasses import asdict, astuple, fields
from typing import Any

from gpsample.gp.fitting.estimate import (
    Comparison,
    Estimate,
    Extent,
    FamilyFit,
    GradientUse,
    LeaveOneOut,
    Link,
    Member,
    Screening,
    Suspect,
)


def encode(estimate: Estimate) -> dict[str, Any]:
    lead, *others = map(asdict, estimate.members)
    data = {"offset": estimate.offset, "scale": estimate.scale, "terms": list(estimate.terms)}
    optional = {
        "others": others,
        "suspects": list(map(asdict, estimate.screening.suspects)),
        "noise_slopes": list(estimate.screening.noise_slopes),
        "extents": list(map(asdict, estimate.extents)),
        "roughness": estimate.roughness,
        "link": estimate.link and asdict(estimate.link),
        "gradients": estimate.gradients and asdict(estimate.gradients),
    }
    if lead["caution"] == 1:
        del lead["caution"]
    if not others:
        del lead["share"]
    data |= lead | {key: value for key, value in optional.items() if value}
    data |= {} if estimate.basis is None else {"basis": estimate.basis}
    return data | {"contest": _encode_comparison(estimate.comparison)}


def decode(data: dict[str, Any]) -> Estimate:
    lead = {field.name: data[field.name] for field in fields(Member) if field.name in data}
    members = [Member(**member) for member in (lead, *data.get("others", ()))]
    suspects = tuple(Suspect(**suspect) for suspect in data.get("suspects", ()))
    return Estimate(
        data["offset"],
        data["scale"],
        data["terms"],
        members,
        Screening(suspects, tuple(data.get("noise_slopes", ()))),
        [Extent(**extent) for extent in data.get("extents", ())],
        _decode_comparison(data["contest"], [member.kernel for member in members]),
        data.get("basis"),
        Link(**data["link"]) if "link" in data else None,
        GradientUse(**data["gradients"]) if "gradients" in data else None,
        data.get("roughness", 0.0),
    )


def _encode_comparison(comparison: Comparison) -> dict[str, Any]:
    if not comparison.fits:
        return {}
    return {
        "entries": {name: _encode_fit(fit) for name, fit in comparison.fits.items()},
        "fitted": list(comparison.current),
        "searched": comparison.searched_rows,
        "extra": comparison.noise_parameters,
    }


def _decode_comparison(data: dict[str, Any], in_use: list[str]) -> Comparison:
    if not data:
        return Comparison()
    fits = {name: _decode_fit(entry) for name, entry in data["entries"].items()}
    current = data.get("fitted", list(fits))  # the earliest files lack it
    return Comparison(fits, current, data["searched"], data["extra"], in_use)


def _encode_fit(fit: FamilyFit) -> dict[str, Any]:
    return {
        "x": list(fit.parameters),
        "scales": list(fit.prior_scales),
        "variance": fit.variance,
        "loo": list(astuple(fit.loo)),
        "freedom": fit.effective_parameters,
        "deficit": fit.gap,
    }


def _decode_fit(entry: dict[str, Any]) -> FamilyFit:
    loo = LeaveOneOut(*entry["loo"])
    return FamilyFit(
        entry["x"], entry["scales"], entry["variance"], loo, entry["freedom"], entry["deficit"]
    )
