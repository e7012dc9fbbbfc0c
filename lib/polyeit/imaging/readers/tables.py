"""The use of each column of a table. What is not used is named in the notes, or else refused."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import chain, groupby, islice

import numpy as np

from polyeit.imaging.readers import columns as names
from polyeit.imaging.readers.assemble import BACKWARD, finite
from polyeit.imaging.readers.cells import Row, Sheet, clock, counts_up, is_number, is_word, numbers
from polyeit.imaging.readers.columns import ASIDE, GAIN, QUAD, Column
from polyeit.imaging.readers.grid import Grid, reals
from polyeit.imaging.readers.labels import NOT_NUMBERS, find_labels, label, only_counts, unbroken
from polyeit.imaging.readers.limits import ELECTRODES, MAX_READINGS, SMALLEST_FRAME, within
from polyeit.imaging.readers.options import Request, same_frequency
from polyeit.imaging.readers.quantities import SCALED, UNITS
from polyeit.imaging.readers.verdicts import Verdict, is_judge, verdict_of
from polyeit.numerics.common import Array, InputError

_CORRECTION = re.compile(rf"\b({GAIN}|offset|sign|polarity|exponent|units?)\b")


class Table(Grid):
    """voltages: the columns of the readings. partners: their imaginary parts or phases, if any.

    labels: the columns whose cells name electrodes or number the readings, the drive's first.
    roles: the columns of the current, gain, frame, time and frequency. unused: the others.
    judges: those of the others that are named as marks or errors, and may reject a row.
    """

    def __init__(self, sheet: Sheet, request: Request) -> None:
        super().__init__(
            replace(sheet, remarks=sheet.remarks + request.remarks), request.options.columns
        )
        self._request, self.labels = request, list[Column]()
        self.roles: dict[str, Column] = {}
        self.frequency: float | None = None
        columns = [c for c in self.columns if c.role != "skip"]
        if names.has_roles(columns):
            named = names.electrodes_among(columns)
            self.labels = [names.best(named, role) or names.missing(role) for role in QUAD]
            columns = [c for c in columns if c not in named]
            if self.named_by_rows != 4:
                raise InputError(f"line {self.head[0][0]}: {NOT_NUMBERS}")
        elif not names.has_channels(columns):
            self.labels, columns = find_labels(self, columns)
        columns, harmless = self._without_resistivities(columns)
        self._assign(columns)
        used = {
            c.place for c in chain(self.voltages, self.partners, self.labels, self.roles.values())
        }
        idle = [c for c in self.columns if c.place not in used and c.role != "skip"]
        self.unused = [c for c in idle if c.name or self.cells(c)]
        if self.columns[0].unit("voltage"):  # a corner may give the unit of the whole
            self.titles.add(self.columns[0].name)
        self._verdicts: dict[Column, Verdict] = {}
        one_a_row = self.named_by_rows == 4 or len(self.voltages) == 1
        for column in [c for c in self.unused if c not in harmless]:
            if one_a_row and (
                verdict := verdict_of(self, column, self.voltages[0].unit("voltage"))
            ):
                self._verdicts[column] = verdict
            self._check_unused(column)
            if self.width >= SMALLEST_FRAME:  # a log's label may say what the values are
                self.titles.add(self.head[0][1][column.place])
        self.judges = [c for c in self._verdicts if is_judge(c)]
        if frame := self.roles.get("frame"):
            turns = [own for own, _ in groupby(map(label, self.cells(frame)))]
            if turns[1:] and turns == sorted(turns, reverse=True):
                self.warnings.append(BACKWARD.format("frame numbers"))

    @cached_property
    def named_by_rows(self) -> int:
        """How many numbers the labels of a row hold."""
        return len(self.label_of(self.head[0]))

    def label_of(self, row: Row) -> tuple[int, ...]:
        return tuple(chain.from_iterable(label(row[1][c.place]) for c in self.labels))

    def _without_resistivities(self, columns: list[Column]) -> tuple[list[Column], list[Column]]:
        """The columns that may hold readings, and those that follow from the readings.

        An apparent resistivity is a resistance times a factor k, so serves if there is no other.
        """
        apparent = [c for c in columns if c.is_resistivity]
        factors = [c for c in columns if re.fullmatch(r"k( m)?|geom\w* factor( k)?( m)?", c.name)]
        factors = factors if apparent or [c.name for c in self.labels] == list("abmn") else []
        rest = [c for c in columns if c not in apparent + factors]
        read = [c for c in rest if c.role == "voltage" or c.name == "r"]
        if apparent and not any(c.part != "phase" for c in read):
            if not factors or apparent[1:] or re.search(r"\bcm\b", apparent[0].name):
                raise InputError(
                    f"the column {apparent[0].title} holds apparent resistivities, which depend on "
                    "a geometric factor; add that as a column k, in m beside ohm m, or export "
                    "resistances, or voltages and currents"
                )
            self.notes.append("The resistances are the apparent resistivities divided by k.")
            self.roles["gain"] = factors[0]
            ohms = apparent[0].unit("voltage") or UNITS["ohm"]
            rest.append(Column.named(apparent[0].place, f"resistance ({ohms.symbol})"))
        return rest, apparent + factors

    def _assign(self, columns: list[Column]) -> None:
        columns = [c for c in columns if not (c.name == "i" and counts_up(self.cells(c)[:5]))]
        if tones := [c.hertz for c in columns if c.hertz and c.role in (None, "voltage")]:
            self.frequency = self._request.frequency_among(tones, "its header")
            columns = [c for c in columns if c.hertz in (None, self.frequency)]
        pairs = names.pairs([c for c in columns if not ASIDE.search(c.name)])
        columns = sorted(set(columns) - set(chain(*pairs)), key=lambda c: c.place)
        found = pairs or [(column, column) for column in names.likely_voltages(columns)]
        if self.named_by_rows == 4:  # several columns are frames if they are alike in name
            kinds = {re.sub(r"\d+", "", c.name).strip() for c, _ in found}
            one = found[0][0]
            named = one.role or one.hertz or one.units or one.obscure
            if len(kinds) > 1 or not (named or (len(found) > 1) == bool(one.name)):
                only = names.best([c for c, _ in found], "voltage") or names.missing("voltage")
                found = [pair for pair in found if pair[0] == only]
        firsts = {c.label[:1] for c, _ in found}
        numbered = len(found) >= ELECTRODES[0] and unbroken(firsts)
        if len({c.label for c, _ in found}) == len(found) and (
            numbered or "frame" in found[0][0].name
        ):
            found.sort(key=lambda pair: () if pair[0].quad else pair[0].label)
        self.voltages = [first for first, _ in found]
        self.partners = [second for _, second in found] if pairs else []
        for role in "current", "gain", "frame", "time", "frequency":
            if column := names.best(columns, role):
                self.roles[role] = column
        if column := self.roles.get("frequency"):
            tones = list(set(map(self._hertz, self.rows())))
            self.frequency = self._request.frequency_among(tones, f"the column {column.title}")
        if pairs:
            phases = reals(list(islice(self.body(), 1 + 1000 // len(pairs))), self.partners)
            exact = self._request.keep_complex
            first = self.voltages[0]
            survey = first.unit("voltage") == UNITS["ohm"] or (reals(self.head, [first]) < 0).any()
            self._radians = names.radians_per_unit(
                self.partners[0], phases, exact, self.notes, bool(survey)
            )

    def _hertz(self, row: Row) -> float:
        column = self.roles["frequency"]
        if np.isnan(value := reals([row], [column]).item()):
            raise InputError(f"line {row[0]} has no frequency")
        return value * (column.unit("frequency") or UNITS["hz"]).size

    def _check_unused(self, column: Column) -> None:
        """Refuse a column that corrects the readings or names their electrodes, or seems to."""
        levels = set(cells := self.cells(column))
        numeric = all(map(is_number, cells))
        values = reals(self.head, [column])[:, 0] if numeric else np.full(2, np.nan)
        neutral = not cells or (values == (0 if "offset" in column.name else 1)).all()
        stepped = len(levels) <= 8 and 0 < 2 * values.min() <= values.max()
        numbered = (np.diff(values) >= 0).all() or unbroken(set(map(label, levels)))
        named = column.electrode and not column.role and len(levels) > 1
        short = sum(is_word(cell) and len(cell) < 8 for cell in levels) >= ELECTRODES[0]
        unlabelled = self.named_by_rows < 4 and len(self.voltages) < 2 * SMALLEST_FRAME
        if (_CORRECTION.search(column.name) or any(map(SCALED.search, levels))) and not neutral:
            cause = "may scale or shift the readings; name it gain to divide by it, or else skip"
        elif column in self._verdicts and numeric:
            return
        elif numeric and self._is_frame(column, values):
            cause = "looks like another frame of readings; name it voltage, or else skip"
        elif stepped and not numbered and not ASIDE.search(column.name):
            cause = "steps between a few values, as a gain does; name it gain, or else skip"
        elif unlabelled and (named or short) and not only_counts(cells):
            cause = (
                "seems to name electrodes, but not as 5-6 does, perhaps because a spreadsheet "
                "made dates of them; correct it, or name it skip"
            )
        else:
            return
        raise InputError(f"the column {column.title} {cause}, in data.columns")

    def _is_frame(self, column: Column, values: Array) -> bool:
        """Whether a column of no known meaning rises and falls with the readings, at their size."""
        if any((column.role, column.part, column.hertz, column.obscure, ASIDE.search(column.name))):
            return False
        sizes = np.abs(np.c_[values, reals(self.head, self.voltages[:1])])
        logs = np.log(sizes[(sizes > 0).all(axis=1)])
        if len(logs) < SMALLEST_FRAME or self.width >= len(logs) or not np.ptp(logs, axis=0).all():
            return False
        # Frames of one body are within a factor of ten, and their logarithms correlate by over 0.9.
        return bool(abs(np.median(np.diff(logs))) < np.log(10) and np.corrcoef(logs.T)[0, 1] > 0.7)

    def currents(self, rows: Sequence[Row]) -> Array:
        column = self.roles.get("current")
        return reals(rows, [column])[:, 0] if column else np.ones(len(rows))

    def body(self) -> Iterator[Row]:
        """The rows of numbers, at one frequency."""
        if "frequency" not in self.roles:
            return self.rows()
        return (row for row in self.rows() if same_frequency(self._hertz(row), self.frequency or 0))

    @cached_property
    def cycle(self) -> int | None:
        """The number of rows after which the labels start over, if they do."""
        keys = map(self.label_of, islice(self.body(), 2 * MAX_READINGS if self.labels else 0))
        runs = [(key, len(list(run))) for key, run in groupby(keys)]
        count = len({key for key, _ in runs})
        once = len({key for key, _ in runs[:count]}) == count < len(runs)
        if not (once and count > 1):
            return None
        lengths = [length for _, length in runs[:count]]
        return sum(lengths[:-1]) + min(lengths[-2:])  # the next frame may start as this one ends

    def parts(self) -> Iterator[list[Row]]:
        """The rows of each frame, as a frame column or the return of the labels divides them."""
        body = self.body()
        groups: Iterator[Iterator[Row]] = iter([body])
        if frame := self.roles.get("frame"):
            groups = (rows for _, rows in groupby(body, lambda row: row[1][frame.place]))
        elif cycle := self.cycle:
            groups = (chain([row], islice(body, cycle - 1)) for row in body)
        for group in groups:
            rows = list(islice(group, MAX_READINGS + 1))
            within(len(rows), MAX_READINGS, "readings a frame (a frame column divides a series)")
            yield rows

    def values(self, rows: Sequence[Row]) -> Array:
        """The readings (rows, voltage columns), in the file's unit."""
        if self.partners:
            parts = reals(rows, self.voltages), reals(rows, self.partners)
            found = names.joined(*parts, self._radians)
        else:
            found = numbers(rows, [column.place for column in self.voltages])
        if "gain" in self.roles:
            place = self.roles["gain"].place
            gains = finite(numbers([(n, [row[place].strip(" xX×")]) for n, row in rows], [0])).real
            found = finite(found) / np.where(gains, gains, np.nan)
        for column, verdict in self._verdicts.items():
            if (rejected := verdict(rows, found)).any():
                found = np.where(rejected[:, None], np.nan, found)
                note = f"Readings are left out where the column {column.title} marks them as bad."
                self.notes += [note] * (note not in self.notes)
        return found

    def times(self, rows: Iterator[Row]) -> Array:
        """The seconds in the time column of these rows."""
        column = self.roles["time"]
        unit, times, numeric = column.unit("time"), [], False
        for row in rows:
            numeric |= is_number(cell := row[1][column.place].strip())
            times.append(clock(cell) if is_word(cell) else numbers([row], [column.place])[0, 0])
        if numeric and len(times) > 1 and not unit:
            late = (np.abs(times) > 1e11).any()  # no epoch in seconds is so late
            unit = UNITS["ms" if late else "s"]
            self.notes.append(f"The times are taken to be in {unit.symbol}.")
        return finite(np.array(times)) * (unit.size if unit and numeric else 1)
