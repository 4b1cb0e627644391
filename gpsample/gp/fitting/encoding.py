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
    if not others:
        del lead["share"]
    data |= lead | {key: value for key, value in optional.items() if value}
    data |= {} if estimate.basis is None else {"basis": estimate.basis}
    return data | {"contest": _encode_comparison(estimate.comparison)}


def decode(data: dict[str, Any]) -> Estimate:
    members = list(map(_decode_member, (data, *data.get("others", ()))))
    suspects = tuple(Suspect(**suspect) for suspect in data.get("suspects", ()))
    return Estimate(
        data["offset"],
        data["scale"],
        data["terms"],
        members,
        Screening(suspects, tuple(data.get("noise_slopes", ()))),
        list(map(_decode_extent, data.get("extents", ()))),
        _decode_comparison(data["contest"], [member.kernel for member in members]),
        data.get("basis"),
        Link(**data["link"]) if "link" in data else None,
        GradientUse(**data["gradients"]) if "gradients" in data else None,
        data.get("roughness", 0.0),
    )


def _decode_member(data: dict[str, Any]) -> Member:
    return Member(
        **{field.name: data[field.name] for field in fields(Member) if field.name in data}
    )


def _decode_extent(data: dict[str, Any]) -> Extent:
    """Before version 3, the slope was 5, and a gap's doubt was its width."""
    gaps = [gap if len(gap) == 3 else [*gap, gap[1] - gap[0]] for gap in data.get("gaps", ())]
    return Extent(data["direction"], data["low"], data["high"], gaps, data.get("slope", 5.0))


def _encode_comparison(comparison: Comparison) -> dict[str, Any]:
    if not comparison.fits:
        return {}
    return {
        "entries": {name: _encode_fit(fit) for name, fit in comparison.fits.items()},
        "fitted": list(comparison.current),
        "searched": comparison.searched_rows,
        "extra": comparison.noise_parameters,
    } | ({"inputs": list(comparison.inputs)} if comparison.inputs else {})


def _decode_comparison(data: dict[str, Any], in_use: list[str]) -> Comparison:
    if not data:
        return Comparison()
    fits = {name: _decode_fit(entry) for name, entry in data["entries"].items()}
    current = data.get("fitted", list(fits))  # the earliest files lack it
    inputs = tuple(data.get("inputs", ()))
    return Comparison(fits, current, data["searched"], data["extra"], in_use, inputs)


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
