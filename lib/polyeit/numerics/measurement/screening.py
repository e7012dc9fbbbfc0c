"""Checks before the fit, which find broken readings without a model of the body.

Every reading is linear in one symmetric matrix, so whatever no such matrix explains is an error.
Where the readings have no redundancy, only a gross departure from the expected body shows. A strong
contrast departs as far, so a reading is believed if others confirm it, or depart along with it.
"""

from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack, solve_triangular

from polyeit.numerics.common import Array, Finding
from polyeit.numerics.forward.resistance import reading_matrix
from polyeit.numerics.measurement.patterns import (
    common_phase,
    disk_transfer,
    expected_readings,
    involved,
    known_signs,
    quads_of,
)
from polyeit.numerics.measurement.recording import Measurement

_NOISE_QUARTILES = 25  # eight standard deviations
_EXACT = 0.002
_OUTLIER_FACTOR = 12
_SMALLEST_OUTLIER = 0.1  # of a reading's expected size; channel gains differ by less
_SMALLEST_SUSPECT = 0.03
_FEWEST_SUSPECTS = 5
_GROSS_FACTOR = 30
_CONFIRMED = 0.2  # of a reading, which is more than noise and channel gains give
# These two were chosen on 85 simulated bodies with contrasts of up to 1,000, and 11 kinds of fault.
_DIM = 0.6  # of the usual share of the expected reading
_FAINTEST = 1 / 500  # of the expected reading, for a pair that metal nearly joins
_BROKEN_SHARE = 0.3
_RECIPROCITY_LIMIT = 0.1
_UNTESTABLE = 1e-4
_MOST_REMOVALS = 1000


class _Departures(NamedTuple):
    """size: what each reading's error is measured by. ratio: its magnitude over that expected.

    The rest are masks. The `confirmed` readings are those that others predict.
    """

    size: Array
    ratio: Array
    huge: Array
    faint: Array
    flipped: Array
    stuck: Array
    confirmed: Array


class _Step(NamedTuple):
    testable: Array
    worst_error: float
    failure: float


class _Verdict(NamedTuple):
    """Masks of the readings to leave out and of the doubtful ones, and relative errors."""

    outliers: Array
    suspects: Array
    failure: float = 0.0
    failure_with_outliers: float = 0.0


def screened(
    measurement: Measurement, calibrated: bool = True, transfer: Array | None = None
) -> tuple[Measurement, list[Finding]]:
    """The same readings with the broken ones set to NaN, and findings that name them.

    Unknown channel gains (`calibrated` false) spoil reciprocity and cancel against a reference
    frame, so then only dead electrodes and gross faults count. `transfer` is the expected body's.
    """
    present = np.flatnonzero(np.isfinite(measurement.voltages))
    readings = measurement.select(present)
    readings = readings.with_voltages((readings.voltages / common_phase(readings.voltages)).real)
    if not readings.voltages.any():
        return measurement, []
    seen = _against_expected(readings, transfer)
    huge = seen.huge & ~seen.confirmed
    rests = involved(readings.currents) | involved(readings.measures)

    @cache
    def without(electrodes: frozenset[int]) -> _Verdict:
        kept = ~rests[:, list(electrodes)].any(axis=1)
        found = _inconsistent(readings, seen.size, kept & ~huge & calibrated)
        return found._replace(outliers=found.outliers | (huge & kept))

    gross = seen.huge | seen.faint | seen.flipped
    while True:
        broken = _broken_electrodes(rests, gross | seen.stuck, without)
        excused = [k for k in broken if _by_a_contrast(k, broken, readings, rests, seen, transfer)]
        if not (explained := gross & ~huge & rests[:, excused].any(axis=1)).any():
            break
        gross = gross & ~explained
    outliers, _, failure, _ = without(broken)
    findings = [
        Finding(
            f"electrode {electrode + 1}",
            f"Check the contact and lead of electrode {electrode + 1}: it seems dead, loose or "
            f"swapped, so its {rests[:, electrode].sum()} readings are left out.",
        )
        for electrode in sorted(broken)
    ]
    if outliers.any():
        findings.append(Finding("outliers", _outlier_warning(present[outliers], rests[outliers])))
    if failure > _RECIPROCITY_LIMIT:
        advice = "Check the order of the channels and their gains."
        findings.append(
            Finding("reciprocity", f"The readings fail reciprocity by {failure:.0%}. {advice}")
        )
    voltages = measurement.voltages * 1.0
    voltages[present[outliers | rests[:, list(broken)].any(axis=1)]] = np.nan
    return measurement.with_voltages(voltages), findings


def _outlier_warning(indices: Array, involved: Array) -> str:
    listing = [
        f"number {index + 1} (electrodes {', '.join(map(str, np.flatnonzero(row) + 1))})"
        for index, row in zip(indices[:5], involved, strict=False)
    ]
    if len(indices) > 5:
        listing.append(f"and {len(indices) - 5} more")
    text = ", ".join(listing).replace(" (electrodes )", "")
    return f"Readings that contradict the others are left out: {text}."


def _against_expected(readings: Measurement, transfer: Array | None) -> _Departures:
    voltages, model = readings.voltages, expected_readings(readings, transfer)
    strength = np.linalg.norm(readings.currents, axis=1) * np.linalg.norm(readings.measures, axis=1)
    nominal, found = np.abs(model / strength), np.abs(voltages / strength)
    values, counts = np.unique(np.abs(voltages), return_counts=True)
    stuck = np.abs(voltages) == values[counts.argmax()]
    stuck &= np.ptp(nominal[stuck]) > nominal[stuck].max() / 4  # not equal by symmetry
    usable = (found > 0) & (nominal > np.median(nominal) / 4) & ~stuck
    model *= (scale := _mode(found[usable] / nominal[usable]) if usable.any() else found.max())
    typical = np.median(np.abs(model / strength)) * strength + 1e-9 * np.abs(voltages).max()
    # A core or a lining changes all the readings that span one distance alike.
    bands, like = np.round(np.log(nominal / nominal.max() + 1e-9) / np.log(1.5)), np.abs(model)
    for band in np.unique(bands[usable]):
        if (members := usable & (bands == band)).sum() >= _FEWEST_SUSPECTS:
            like[bands == band] *= _mode(found[members] / nominal[members]) / scale
    size = np.maximum(like, np.abs(model)) + typical
    # Contacts add any amount to a reading on the electrodes that carry the current.
    on_drive = (readings.currents * readings.measures).any(axis=1)
    huge = np.abs(voltages) > _GROSS_FACTOR * size * np.where(on_drive, _GROSS_FACTOR, 1)
    ratio = np.where(np.abs(model) > typical / 4, np.abs(voltages) / (like + 1e-300), np.nan)
    # Where a core all but cancels the readings, their signs are those of the noise.
    left = like / (np.abs(model) + 1e-300)
    clear = (np.abs(model) > typical / 2) & (_GROSS_FACTOR * left > left.max())
    wrong, large = clear & (voltages * model < 0), np.abs(voltages) > 3 * size
    faint = ratio < 1 / _GROSS_FACTOR
    confirmed = _confirmed(readings, size) if (wrong | large | faint).any() else large
    # A sound potential, unlike a pair's voltage, may be of either sign or next to nothing.
    paired = quads_of(readings)[0]
    flipped = wrong & (_fixed_signs(readings, wrong, clear, transfer) | ~(paired | confirmed))
    faint = (faint | flipped & (ratio < _DIM / 2)) & (paired | ~confirmed)
    if transfer is not None:
        # In a solid, the driven electrodes' share of a mean can outweigh all the rest of a reading.
        own = scale * np.abs(readings.currents * readings.measures) @ transfer.diagonal()
        faint, flipped = (mask & (np.abs(model) > own / 2) for mask in (faint, flipped))
    size = np.where(large & confirmed, np.abs(voltages), size)
    # Noise that is fit for the large readings may swamp the smallest.
    size = np.maximum(size, 0.02 * np.quantile(size / strength, 0.95) * strength)
    return _Departures(size, ratio, huge, faint, flipped, stuck, confirmed)


def _fixed_signs(
    readings: Measurement, wrong: Array, clear: Array, transfer: Array | None
) -> Array:
    """A mask of the readings that no body reverses. wrong: those of the `clear` that are reversed.

    The electrodes' places fix the signs of most pairs. A contrast may reverse any potential, but
    not most of those under one drive.
    """
    paired, quads = quads_of(readings)
    drives = np.r_[0, np.diff(readings.currents, axis=0).any(axis=1).cumsum()]
    fixed = (np.bincount(drives, wrong) > 0.75 * np.bincount(drives, clear))[drives]
    if paired.any():
        fixed[paired] = np.isfinite(known_signs(quads, readings.electrodes, transfer))
    return fixed


def _confirmed(readings: Measurement, size: Array) -> Array:
    """A mask of the readings that the others predict, as a reciprocal does."""
    size = np.maximum(size, np.abs(readings.voltages))
    basis = _row_basis(reading_matrix(readings.currents / size[:, None], readings.measures))
    values, freedom = readings.voltages / size, 1 - np.einsum("ij,ij->j", basis, basis)
    residual = values - (basis @ values) @ basis
    return (freedom > _UNTESTABLE) & (np.abs(residual) < _CONFIRMED * freedom * np.abs(values))


def _by_a_contrast(
    electrode: int,
    suspects: frozenset[int],
    readings: Measurement,
    rests: Array,
    seen: _Departures,
    transfer: Array | None,
) -> bool:
    """Whether something near the wall explains this suspect's faint or huge readings.

    It does if the other electrodes' readings depart as grossly, or if those of the nearest depart
    the same way: a broken electrode leaves them alone. It also does if reciprocals confirm both
    faint and huge readings, or if the faint ones are a signal and not a floor of noise.
    """
    transfer = disk_transfer(rests.shape[1]) if transfer is None else transfer
    nearest = [k for k in np.argsort(-transfer[electrode]) if k not in suspects][:2]
    others = ~rests[:, list(suspects)].any(axis=1) & np.isfinite(seen.ratio)
    theirs = seen.ratio[others & rests[:, nearest].any(axis=1)]
    faint, huge = seen.faint & rests[:, electrode], seen.huge & rests[:, electrode]
    if not len(theirs) or (faint | huge).sum() < _FEWEST_SUSPECTS:
        return False
    least, most = np.quantile(seen.ratio[others], [0.1, 0.9])
    both_ways = min((gross & seen.confirmed).sum() for gross in (faint, huge)) >= _FEWEST_SUSPECTS
    if most > _GROSS_FACTOR * least or both_ways:
        return True
    dimming = np.median(theirs) / (np.median(seen.ratio[others]) + 1e-300)
    if huge.sum() > faint.sum():
        return bool(dimming > 1 / _DIM)
    small, large = np.quantile(np.abs(readings.voltages[faint]), [0.1, 0.9])
    signal = seen.confirmed[faint].mean() > _BROKEN_SHARE and large > 2 * small
    return bool(dimming < _DIM or (signal and np.median(seen.ratio[faint]) > _FAINTEST))


def _mode(ratios: Array) -> float:
    """The middle of the tightest third. A median would not do: half the readings may be dead."""
    ratios, span = np.sort(ratios), len(ratios) // 3
    return ratios[np.argmin(ratios[span:] / ratios[: len(ratios) - span]) + span // 2]


def _broken_electrodes(
    involved: Array, gross: Array, without: Callable[[frozenset[int]], _Verdict]
) -> frozenset[int]:
    """The few electrodes without which the rest look sound; none if no few will do."""

    def shares(doubtful: Array, gone: frozenset[int]) -> Array:
        kept = ~involved[:, list(gone)].any(axis=1)
        counts = involved[doubtful & kept].sum(axis=0)
        return (counts >= _FEWEST_SUSPECTS) * counts / involved[kept].sum(axis=0).clip(1)

    broken: frozenset[int] = frozenset()
    while (share := shares(without(broken).suspects | gross, broken)).max() >= _BROKEN_SHARE:
        if len(broken) >= involved.shape[1] // 4:
            return frozenset()
        broken |= {int(share.argmax())}
    # Acquit a sound neighbour that was blamed first, and a channel that is merely the worst.
    for electrode in sorted(broken):
        others = broken - {electrode}
        harm = without(others).failure_with_outliers > 2 * without(broken).failure_with_outliers
        if not harm and shares(gross, others)[electrode] < _BROKEN_SHARE:
            broken = others
    return broken if without(broken).failure < _RECIPROCITY_LIMIT else frozenset()


def _inconsistent(readings: Measurement, size: Array, use: Array) -> _Verdict:
    """What the readings in use say of each other.

    The errors of real devices have long tails, so an outlier has to stand well clear of the
    largest error that still counts as noise. The rest of the tail is only suspect.
    """
    outliers, suspects = np.zeros_like(use), np.zeros_like(use)
    if not use.any():
        return _Verdict(outliers, suspects)
    steps = list(_peel(readings.select(use), size[use]))
    cut = max(_SMALLEST_OUTLIER, _OUTLIER_FACTOR * steps[-1].worst_error)
    step = steps[max((i + 1 for i, s in enumerate(steps) if s.worst_error > cut), default=0)]
    if steps[-1].failure > _RECIPROCITY_LIMIT / 2 or step.failure > _RECIPROCITY_LIMIT:
        step = steps[0]  # the fault is general, and no single reading is to blame
    calm = next((s for s in steps if s.worst_error < _SMALLEST_SUSPECT), steps[-1])
    outliers[use] = steps[0].testable & ~step.testable
    suspects[use] = steps[0].testable & ~calm.testable
    return _Verdict(outliers, suspects, step.failure, steps[0].failure)


def _peel(readings: Measurement, size: Array) -> Iterator[_Step]:
    """Remove the worst reading, again and again, until the rest look like noise.

    Removing one is the same as giving it an unknown of its own, which adds a row to the basis of
    what can be explained. A reading that only the removed one could test is as likely to be the
    culprit, and stops being testable with it.
    """
    explained = _row_basis(reading_matrix(readings.currents / size[:, None], readings.measures))
    room = min((len(size) - len(explained)) * 3 // 4, _MOST_REMOVALS) + 1
    basis = np.r_[explained, np.empty((room, len(size)))]
    residual = readings.voltages / size
    residual -= (explained @ residual) @ explained
    freedom = 1 - np.einsum("ij,ij->j", explained, explained)
    for rank in range(len(explained), len(basis)):
        testable = freedom > _UNTESTABLE
        signal = np.sqrt(np.sum(freedom * readings.voltages**2, where=testable))
        if not signal:
            yield _Step(testable, 0.0, 0.0)
            return
        errors = testable * np.abs(residual) / np.sqrt(freedom.clip(_UNTESTABLE))
        worst = errors.argmax()
        failure = float(np.linalg.norm(residual * size) / signal)
        yield _Step(testable, errors[worst], failure)
        noise = max(_NOISE_QUARTILES * np.quantile(errors[testable], 0.25), _EXACT)
        if errors[worst] < noise and failure < _RECIPROCITY_LIMIT / 2:
            return
        row = -basis[:rank, worst] @ basis[:rank]
        row[worst] += 1
        basis[rank] = row = row / np.linalg.norm(row)
        residual -= row * (row @ residual)
        freedom -= row**2


def _row_basis(matrix: Array) -> Array:
    """Orthonormal rows that span the columns; pivoted Cholesky is ten times quicker than an SVD."""
    gram = matrix.T @ matrix
    factor, pivots, rank, _ = lapack.dpstrf(gram, tol=1e-12 * gram.diagonal().max())
    return solve_triangular(factor[:rank, :rank], matrix[:, pivots[:rank] - 1].T, trans="T")
