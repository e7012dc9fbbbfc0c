"""The paper's claims, each beside what a study of its set-up finds, with a computed verdict."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from polyeit.imaging.drawing import electrodes_of
from polyeit.numerics.common import Array

Summary = dict[str, Any]

YES, NO, OURS = "reproduced", "not reproduced", "not claimed"
ELSEWHERE = "supported on other data"
NO_DATA, NOT_RUN = "cannot be tested, as the data are not public", "not run, for want of data"


class Claim(NamedTuple):
    """claim: led by the paper's section. stage: the one whose report is the evidence."""

    claim: str
    paper: str
    ours: str
    verdict: str
    criterion: str
    stage: str


def details(found: xr.Dataset, fixed: xr.Dataset, truth: xr.Dataset) -> dict[str, float]:
    """What the claims ask of one simulated body.

    An error of the angles or the contacts is over that of the prior's mean, so 1 gains nothing.
    """
    true, estimated = (np.log(each.contact_impedance.values) for each in (truth, found))
    expected = np.log(found.settings["contact"]["range"]).mean()
    places = electrodes_of(truth)
    even = np.exp(2j * np.pi * np.arange(len(places)) / len(places))

    def turned(others: Array) -> float:
        """The scatter of the angles from the true ones, whichever way the numbers run."""
        ratios = (places / way for way in (others, others.conj()))
        return float(min(np.std(np.angle(ratio / ratio[0])) for ratio in ratios))

    return {
        "contacts": float(np.exp(estimated.mean())),
        "true contacts": float(np.exp(true.mean())),
        "expected contacts": float(np.exp(expected)),
        "contact error": float(
            np.linalg.norm(estimated - true) / (np.linalg.norm(expected - true) or 1)
        ),
        "angle error": turned(electrodes_of(found)) / (turned(even) or 1),
        "fixed peak": float(fixed.conductivity.max()),
    }


def claims(summary: Summary) -> list[Claim]:
    parts = (_simulated, _offline, _tanks, _beyond)
    return [claim for part in parts for claim in part(summary)]


def _offline(summary: Summary) -> Iterator[Claim]:
    geometry, solves, terms = (
        summary[stage] for stage in ("geometry", "collocation", "projection")
    )
    cells, bent = geometry["groups"]["conductivity"], geometry["bent_share"]
    yield Claim(
        "4.1: The set-up's cells, and splines that act locally",
        "960 cells; 2 of 16 splines bend it locally",
        f"{cells} cells; 2 splines move {bent:.0%} of the outline",
        _verdict(cells == 960 and bent < 1 / 3),
        "The cells are as many, and two neighbouring splines move under a third of the outline.",
        "geometry",
    )
    counts = geometry["parameters"], terms["coefficients"], solves["nodes"], terms["exact_degree"]
    wording = "{:,} parameters, {:,} terms, {:,} nodes, exact to degree {}; {:,} unknowns"
    paper, unknowns = (1008, 508_537, 2_034_145, 5), geometry["unknowns"]
    yield Claim(
        "5: The size of the surrogate",
        wording.format(*paper, 2000),
        wording.format(*counts, unknowns),
        _verdict(counts == paper and abs(unknowns - 2000) < 200),
        "The four counts are equal, and the finite elements' unknowns are within 10%.",
        "collocation",
    )
    offline = solves["seconds"] + terms["seconds"]
    fit = max(_column(summary, "unknown", "fit (ms)")) / 1000
    whole = solves["computed_chunks"] == solves["chunks"]
    how = "by low-rank updates" if whole else "with stored solves"
    yield Claim(
        "5: The offline stage is feasible, and a fit quick",
        "A few hours with 53 GB; a fit in a few seconds",
        f"{offline:.0f} s {how}; a fit in {fit:.1f} s",
        _verdict(offline < 5 * 3600 and fit < 5),
        "The offline stage takes under five hours, and a fit under five seconds.",
        "collocation",
    )


def _simulated(summary: Summary) -> Iterator[Claim]:
    def column(geometry: str, name: str) -> Array:
        return _column(summary, geometry, name)

    found, fixed = (column(geometry, "conductivity error") for geometry in ("unknown", "fixed"))
    placed, nominal = (column(geometry, "electrode error") for geometry in ("unknown", "fixed"))
    yield Claim(
        "5.1: Conductivity and outline are found together",
        "Qualitatively",
        f"Errors of {_both(found)}, where a flat image has 1",
        _verdict(all(found < 0.5) and all(placed < nominal)),
        "Each conductivity error is under a half, and the electrodes are nearer than a disk's.",
        "simulated",
    )
    yield Claim(
        "5.1: A fixed disk ruins the image",
        "Intolerable",
        f"Errors of {_both(fixed)}",
        _verdict(all(fixed > 1)),
        "Each image is worse than a flat one.",
        "simulated",
    )
    bodies, sizes = (_columns(summary["simulated"][key]) for key in ("details", "circumferences"))
    lengths = sizes["circumference (cm)"]
    yield Claim(
        "5.1: The size stays near the prior's 110 cm",
        "121 and 115 cm become 111 and 113",
        f"{_both(sizes['true'], '.0f')} cm become {_both(lengths, '.0f')}",
        _verdict(np.allclose(lengths, [111, 113], rtol=0.03)),
        "Each circumference is within 3% of the paper's.",
        "simulated",
    )
    angles, contacts = bodies["angle error"], bodies["contact error"]
    yield Claim(
        "5.1: Angles and contacts are not found accurately",
        "Inaccurate",
        f"{angles.mean():.0%} and {contacts.mean():.0%} of the prior's error remain",
        _verdict(min(angles.mean(), contacts.mean()) > 0.25),
        "On average over the bodies, over a quarter of each error remains.",
        "simulated",
    )
    high, true, prior = (bodies[f"{kind}contacts"][0] for kind in ("", "true ", "expected "))
    yield Claim(
        "5.1: High contacts make up for too small a body",
        "Too high",
        f"They average {high:.2f}; the prior has {prior:.2f}, and the truth {true:.2f}",
        _verdict(high > 1.1 * max(true, prior)),
        "For the first body, the contacts' geometric mean is 10% above the truth and the prior.",
        "simulated",
    )
    peaks = bodies["fixed peak"]
    yield Claim(
        "5.1: The fixed disk's peaks",
        "1.49 and 4.17 mS/cm",
        f"{_both(peaks)}, on other phantoms",
        _verdict(all(np.abs(np.log2(np.sort(peaks) / [1.49, 4.17])) < 1)),
        "The lower and the higher peak are each within a factor of two of the paper's.",
        "simulated",
    )
    slow, quick = (column(geometry, "evaluations")[0] for geometry in ("fixed", "unknown"))
    yield Claim(
        "5.1: The fixed disk converges slowly",
        "121 evaluations against 12",
        f"{slow} against {quick}, with another stopping rule",
        _verdict(slow > 5 * quick),
        "For the first body it takes over five times as many.",
        "simulated",
    )


def _tanks(summary: Summary) -> Iterator[Claim]:
    tanks, sizes = (_columns(summary["tank"][key]) for key in ("details", "cases"))
    lengths = sizes["circumference (cm)"]
    for claim, paper, ours in (
        ("A thorax tank, with blurred insulators", "106 cm becomes 112", _both(lengths[:2], ".0f")),
        (
            "A bent tank; low contacts may make up for its size",
            "86 cm becomes 116 and 114",
            f"{_both(lengths[2:], '.0f')}, with contacts of {_both(tanks['contacts'][2:])}",
        ),
        ("A fixed disk on that tank", "Peaks of 34.2 and 14.6", _both(tanks["fixed peak"][2:])),
    ):
        criterion = "None. Our stand-ins are simulated, and resemble the paper's tanks."
        yield Claim(
            f"5.2: {claim}", paper, f"On simulated stand-ins, {ours}", NO_DATA, criterion, "tank"
        )
    ours, verdict = "The KIT4 data or their labels are not at hand", NOT_RUN
    if seen := summary["beyond"].get("kit4", {}).get("detection"):
        ours = "{found} of {inclusions}, and {ghosts} false, in a round tank of its device".format(
            **seen
        )
        verdict = ELSEWHERE if seen["found"] >= 0.9 * seen["inclusions"] > 0 else NO
    criterion = (
        "For 90% of the KIT4 archive's inclusions, the image has a peak of the right sign within "
        "0.25 radii. Their places are model-labelled from photos."
    )
    claim = "5.2: Objects are located in measured data"
    yield Claim(claim, "Roughly", ours, verdict, criterion, "beyond")


def _beyond(summary: Summary) -> Iterator[Claim]:
    beyond, criterion = summary["beyond"], "None. This is a finding of ours."
    sizes = [*summary["simulated"]["circumferences"], *summary["tank"]["cases"]]
    missed = sum(
        not row["90% interval"][0] <= row["true"] <= row["90% interval"][1] for row in sizes
    )
    ours = f"{missed} of {len(sizes)} intervals of 90% miss the true circumference"
    yield Claim("The error bars of the size", "None are given", ours, OURS, criterion, "simulated")
    direct, found = (
        _column(summary, geometry, "conductivity error")
        for geometry in ("unknown, no surrogate", "unknown")
    )
    ours = f"Errors of {_both(direct)}, against {_both(found)} on the surrogate"
    yield Claim("The same fit on finite elements", "Not tried", ours, OURS, criterion, "simulated")
    errors = _columns(beyond["approximation_error"])
    other, joint = (_both(errors[method]) for method in ("approximation error", "joint"))
    ours = f"Errors of {other}, against {joint} for the joint fit"
    claim = "1: The approximation error method, its nearest rival"
    yield Claim(claim, "Not compared", ours, OURS, criterion, "beyond")
    decay = _columns(beyond["decay"])
    geometric = decay["direction"][decay["geometric"]].tolist()
    others = decay["direction"][~decay["geometric"]].tolist()
    ours = (
        f"On our mesh, Legendre coefficients fall ten orders by degree 16 for {_listed(geometric)}"
    )
    ours += f", but not for {_listed(others)}" * bool(others)
    criterion = (
        "Along one direction, the coefficients from degree 16 on are under 10⁻¹⁰ of the first."
    )
    yield Claim(
        "2.2: Are the readings analytic in the parameters?",
        "Left open",
        ours,
        OURS,
        criterion,
        "beyond",
    )


def _verdict(holds: object) -> str:
    return YES if holds else NO


def _columns(rows: list[dict[str, Any]]) -> dict[str, Array]:
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def _column(summary: Summary, geometry: str, name: str) -> Array:
    """One score of each simulated body, for one way of fitting."""
    scores = summary["simulated"]["scores"]
    return np.array([row[name] for row in scores if row["geometry"] == geometry])


def _both(values: Array, form: str = ".2f") -> str:
    return _listed([format(value, form) for value in values])


def _listed(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]])) or "nothing"
