"""What the user left unsaid, the readings decide: candidates compete by marginal likelihood.

Every candidate is fitted to the same `Readings`, so all share one model of the errors. That takes
more fits, so a cheap test on the default's own fit first says whether there is any doubt.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from polyeit.imaging.imagers import imager_for
from polyeit.imaging.progress import progress
from polyeit.imaging.settings.keys import Settings
from polyeit.numerics.common import Array, InputError
from polyeit.numerics.inverse.estimate import Estimate
from polyeit.numerics.inverse.imager import Imager
from polyeit.numerics.inverse.priors.blocks import Prior
from polyeit.numerics.inverse.priors.smooth import Field
from polyeit.numerics.inverse.problem import as_real

COMPLEX = "conductivity.complex"

SOLID = "solid"
"""The answer for `boundary.height` that no setting can hold: readings do not show the height."""

# The nats by which a rival must beat the default. Five is Kass and Raftery's very strong evidence.
_STRONG = 5
# Solids gained up to 16 on simulated planes that have no wide conductive core, and over 50 on
# tanks and trunks whose plane image has a false one. Those had 104 independent readings. With the
# 20 of eight electrodes both gain less, so the margin falls as the square root.
_SOLID_MARGIN, _USUAL_READINGS = 25, 104
# In radii beyond the electrodes' own height. A deeper body reads as the last does.
_DEPTHS = (1, 3, 0.4)
_SOLID_STEPS = 12  # a solid that suits the readings converges in fewer
# The share of a wall's usual drift that the cheap test tries. A held fit has painted most of a
# movement into its cells, so only a small one still shows. Still walls then lose 6 nats or more.
_SMALL_DRIFT = 0.3
_MOVED = 0.01  # radii; electrodes are found no more closely than this


class Choice(NamedTuple):
    """nats: the log Bayes factor of the best rival over the default, if they competed."""

    value: Any
    nats: float | None
    changes_default: bool


Choices = dict[str, Choice]
"""By the dotted key of the setting."""


# A reference serves many inputs, and is asked only once.
_ANSWERS: WeakKeyDictionary[Estimate, dict[str, Choice | None]] = WeakKeyDictionary()


class Reconsidered(Exception):
    """The readings overrule a default, so the imaging starts again with these choices."""

    def __init__(self, choices: Choices) -> None:
        self.choices = choices


def contest(
    default: Any, evidence: float, rivals: Iterable[tuple[Any, float]], margin: float
) -> Choice:
    """The first rival, as (value, log evidence), to beat the default by the margin; else that.

    The likeliest rival comes first. If it loses by the margin, the others are not fitted.
    """
    best = -np.inf
    for value, found in rivals:
        if (best := max(best, found - evidence)) > margin:
            return Choice(value, best, True)
        if best < -margin:
            break
    return Choice(default, best, False)


@dataclass(eq=False)
class Review:
    """Puts the open questions to one recording's fits. made: the choices so far.

    Each method raises Reconsidered if a default loses.
    """

    settings: Settings
    imager: Imager
    made: Choices
    _wall_doubt: float = field(default=0.0, init=False)
    _cells_spread: float = field(default=0.0, init=False)

    def body(self, estimate: Estimate) -> None:
        """Ask of the reference, or else of the first frame, what kind of body it is."""
        self._check_phases(estimate)
        self._ask("electrodes.belt", self._belt, estimate)
        self._ask("boundary.stretches", self._stretches, estimate)
        self._ask("boundary.height", self._solid, estimate)

    def wall(self, estimate: Estimate) -> None:
        """Ask of a frame that has kept an earlier geometry whether it should."""
        self._check_phases(estimate)
        self._ask("fit.share_geometry", self._drift, estimate)

    def _check_phases(self, estimate: Estimate) -> None:
        """Phases that would need a negative conductivity are the device's, and not the body's."""
        if self.imager.phases and COMPLEX in self.made:
            conductivity = estimate.setup.material_values(estimate.y)[0]
            if conductivity.real.min() <= 0:
                raise Reconsidered({COMPLEX: Choice(False, None, changes_default=True)})

    def _ask(
        self, key: str, question: Callable[[Estimate], Choice | None], estimate: Estimate
    ) -> None:
        # Without a free level the candidates' fits would not compare, as under the paper's prior.
        answered = key in self.made and self.made[key].changes_default
        if answered or key in self.settings.stated or not self.imager.scalable:
            return
        answers = _ANSWERS.setdefault(estimate, {})
        if key not in answers:
            answers[key] = question(estimate)
        if choice := answers[key]:
            self.made[key] = choice
            if choice.changes_default:
                raise Reconsidered(self.made)

    def _belt(self, estimate: Estimate) -> Choice | None:
        """Either spacing fits any readings on some outline, so the stated one is held."""
        settings = self.settings
        if not settings.boundary.outline or settings.electrodes.angles:
            return None
        places, apart = estimate.setup.electrode_points, 0.0
        with suppress(InputError):
            belt = settings.with_values({"electrodes.belt": True}).setup.electrode_points()
            apart = _distance(places(), belt) / estimate.setup.mean_radius
        # No doubt is left if both put the electrodes alike, or the fit has kept them in place.
        moved = _distance(places(), places(estimate.y)) / estimate.setup.mean_radius
        if apart < _MOVED or (moved < apart / 4 and not estimate.excess > 1):
            return None
        held = {"prior.shape": 0}
        rival = self._evidence(estimate, held | {"electrodes.belt": True})
        return contest(False, self._evidence(estimate, held), [(True, rival)], 0)

    def _stretches(self, estimate: Estimate) -> Choice | None:
        setup, settings = estimate.setup, self.settings
        if not settings.boundary.mesh or settings.is_solid or not settings.prior.shape:
            return None
        moved = _distance(setup.electrode_points(), setup.electrode_points(estimate.y))
        if moved < _MOVED * setup.mean_radius:
            return None
        rival = self._evidence(estimate, {"boundary.stretches": True})
        return contest(False, estimate.log_evidence, [(True, rival)], _STRONG)

    def _solid(self, estimate: Estimate) -> Choice | None:
        """A plane model draws a solid as a core that conducts better than all of the rim."""
        setup, settings = estimate.setup, self.settings
        if settings.boundary.mesh:
            return None
        logs = np.log(np.abs(setup.material_values(estimate.y)[0]))
        core, rim = logs[setup.depths > 0.4], logs[setup.depths < setup.depths.min() + 0.12]
        if np.quantile(core, 0.25) - np.quantile(rim, 0.75) < 0.1:
            return None
        heights = settings.electrodes.height + setup.mean_radius * np.array(_DEPTHS)
        solids = ({"boundary.height": h, "fit.max_evaluations": _SOLID_STEPS} for h in heights)
        rivals = ((SOLID, self._evidence(estimate, solid)) for solid in solids)
        share = min(len(estimate.readings.likelihood.weights) / _USUAL_READINGS, 1)
        return contest("plane", estimate.log_evidence, rivals, _SOLID_MARGIN * np.sqrt(share))

    def _drift(self, estimate: Estimate) -> Choice | None:
        imager, problem, fit = self.imager, estimate.problem, estimate.fit
        if not (drifts := Prior(fit.prior.centre, imager.drifts)).blocks:
            return None
        slope = drifts.chain(np.zeros(drifts.size), imager.model.linearise(0 * fit.xi)[1])
        effect = _SMALL_DRIFT * as_real(problem.weights @ slope)
        # A movement that is painted in full shows only in the cells' spread, and one that is too
        # large to paint in the residual.
        hint = max(fit.marginal(problem).gain_from(effect)[0], estimate.excess - 2)
        cells = fit.prior.blocks.get("cells")
        spread = float(cells.scales.std) if isinstance(cells, Field) else 0
        if hint <= self._wall_doubt and spread <= self._cells_spread:
            return None
        # A series that hints as much in every frame is not put to the test in each.
        self._wall_doubt = max(self._wall_doubt, 2 * hint + _STRONG)
        self._cells_spread = max(self._cells_spread, 1.5 * spread)
        free = Prior(fit.prior.centre, fit.prior.blocks | drifts.blocks)
        start = replace(estimate, fit=replace(fit, model=None, offset=imager.offset_at(estimate)))
        rival = imager.fit(estimate.readings, free, start, correct=False).log_evidence
        return contest(True, estimate.log_evidence, [(False, rival)], _STRONG)

    def _evidence(self, estimate: Estimate, values: dict[str, Any]) -> float:
        """Of a fit to the same readings under other settings; −∞ if those describe no body."""
        settings = self.settings.with_values(values)
        with suppress(InputError), progress(description="Comparing models"):
            # Only a given mesh can be so coarse that it needs more than its correction at y = 0.
            correct = bool(settings.boundary.mesh)
            return imager_for(settings).fit(estimate.readings, correct=correct).log_evidence
        return -np.inf


def chosen_values(choices: Choices) -> dict[str, Any]:
    """The settings that these choices change."""
    return {k: c.value for k, c in choices.items() if c.changes_default and c.value != SOLID}


def is_deep(choices: Choices) -> bool:
    return any(choice.value == SOLID for choice in choices.values())


def notes_on(choices: Choices) -> Iterator[str]:
    for key, value in chosen_values(choices).items():
        yield f"{key} is not given, and the readings favour {str(value).lower()}."
    if is_deep(choices):
        yield (
            "A solid explains the readings far better than a plane body does, so only the change "
            "is given. For the conductivity, give boundary.height, or set it to plane."
        )


def _distance(first: Array, second: Array) -> float:
    """The root-mean-square distance between plane points, once shifted, turned and scaled."""
    a, b = (points[:, :2] @ [1, 1j] for points in (first, second))
    return float(np.sqrt(np.mean(np.abs(np.polyval(np.polyfit(b, a, 1), b) - a) ** 2)))
