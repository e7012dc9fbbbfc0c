"""Every public function, command and notebook stage, on a small and a large input, in yardsticks.

With --write it also renews docs/performance.md. Rows whose data are not at hand are left out. Run
it on a quiet machine.
"""

import json
from argparse import ArgumentParser
from collections.abc import Callable, Iterator
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp
from typing import Any

import numpy as np
import xarray as xr
import yaml

import polyeit
from benchmarks import series, timing
from benchmarks.manual import machine, publish
from polyeit.imaging.reports.style import png
from polyeit_studies.datasets import data_folder

_PAPER = Path(__file__).parents[1] / "results" / "paper-summary.json"
_RINGS = 45.35 - 5.55 * np.arange(6)  # cm; the sand column of ResIPy's examples
_COLUMN = {
    "boundary": {"radius": [3.25, 3.25], "height": 48},
    "electrodes": {
        "width": 0.3,
        "height": 0.3,
        "angles": [0, 90, 180, 270] * len(_RINGS),
        "z": _RINGS.repeat(4).round(2).tolist(),
    },
}


class Inputs:
    """One size of every input. Each is made when it is first needed."""

    def __init__(self, scratch: Path, electrodes: int, rings: int, nodes: int, frames: int) -> None:
        self.scratch, self.electrodes, self.nodes, self.frames = scratch, electrodes, nodes, frames
        self.body = f"{electrodes} electrodes, {4 * rings * (rings + 1):,} cells"
        self.ring = f"{electrodes} electrodes"
        self.grid, self.series = f"{self.body}, {nodes:,} nodes", f"{frames:,} frames"
        self.params = self.new("body.yaml")
        settings = {
            "boundary": {"height": "plane"},
            "electrodes": {"count": electrodes, "width": 1},
            "conductivity": {"rings": rings},
        }
        self.params.write_text(yaml.safe_dump(settings))

    def new(self, name: str) -> Path:
        return Path(mkdtemp(dir=self.scratch), name)

    def simulate(self) -> Any:
        return polyeit.simulate(
            lambda x, y: 0.3 + 0.3 * (np.hypot(x - 6, y) < 4), params=self.params
        )

    def solve_nodes(self) -> Path:
        polyeit.solve_nodes(self.model, nodes=self.nodes, out=(store := self.new("solves.zarr")))
        return store

    @cached_property
    def model(self) -> polyeit.Model:
        return polyeit.Model(self.params)

    @cached_property
    def frame(self) -> Any:
        return self.simulate()

    @cached_property
    def result(self) -> xr.Dataset:
        return polyeit.reconstruct(self.frame, params=self.params)

    @cached_property
    def solves(self) -> Path:
        return self.solve_nodes()

    @cached_property
    def recording(self) -> Path:
        exact = series.circling(self.frames)
        noisy = exact * np.random.default_rng(0).normal(1, 1e-3, exact.shape)
        np.savetxt(file := self.new("series.csv"), noisy, "%.6e", ",")
        return file

    @cached_property
    def problem(self) -> Path:
        count = self.electrodes
        problem = {
            "radius": {"mean": 15},
            "electrode_start_angles": (2 * np.pi * np.arange(count) / count).tolist(),
            "electrode_width": 1,
            "contact_impedances": [0.1] * count,
            "conductivity": {"background": 0.3},
            "currents": np.diff(np.eye(count)).tolist(),
        }
        (file := self.new("problem.json")).write_text(json.dumps(problem))
        return file


def call(function: Callable[..., object], *arguments: Any, **options: Any) -> float:
    return timing.in_yardsticks(lambda _: function(*arguments, **options), [None])


def command(*words: object) -> float:
    return timing.polyeit(*words).yardsticks


def _reconstructor(given: Inputs) -> float:
    loaded = polyeit.Reconstructor(params=given.params)
    loaded(given.frame)
    return call(loaded, given.frame)


def _surrogate(given: Inputs) -> float:
    polyeit.project(given.solves, out=(store := given.new("surrogate.zarr")))
    return call(lambda: polyeit.Surrogate.open(store).sobol())


def _measurement(given: Inputs) -> float:
    unit = np.eye(given.electrodes)
    return call(polyeit.Measurement.from_patterns, np.diff(unit), np.diff(unit), unit[1:, 1:])


def _model(given: Inputs) -> float:
    y, frame = np.zeros(given.model.size), given.frame
    return call(lambda: polyeit.Model(given.params).jacobian(y, frame))


# By name: what is timed, which attribute of `Inputs` describes its input, and its time.
FEATURES: dict[str, tuple[str, str, Callable[[Inputs], float]]] = {
    "simulate": ("`simulate`", "body", lambda i: call(i.simulate)),
    "Measurement": ("`Measurement.from_patterns`", "ring", _measurement),
    "read": ("`read`", "series", lambda i: call(polyeit.read, i.recording)),
    "Model": ("A new `Model` and its Jacobian", "body", _model),
    "reconstruct": (
        "`reconstruct`",
        "body",
        lambda i: call(polyeit.reconstruct, i.frame, params=i.params),
    ),
    "Reconstructor": ("A second call of a `Reconstructor`", "body", _reconstructor),
    "score": ("`score`", "body", lambda i: call(polyeit.score, i.result, i.frame.truth)),
    "pixels": ("`pixels`", "body", lambda i: call(polyeit.pixels, i.result, "conductivity")),
    "plot": ("`plot`, as a PNG", "body", lambda i: call(lambda r: png(polyeit.plot(r)), i.result)),
    "solve_nodes": ("`solve_nodes`", "grid", lambda i: call(i.solve_nodes)),
    "project": ("`project`", "grid", lambda i: call(polyeit.project, i.solves)),
    "collocate": ("`collocate`", "grid", lambda i: call(polyeit.collocate, i.model, nodes=i.nodes)),
    "Surrogate": ("`Surrogate.open` and `sobol`", "grid", _surrogate),
    "polyeit-forward": ("`polyeit forward`", "ring", lambda i: command("forward", i.problem)),
    "polyeit-reconstruct": (
        "`polyeit reconstruct`",
        "series",
        lambda i: command("reconstruct", i.recording, "--out", i.new("images")),
    ),
    "polyeit-collocate": (
        "`polyeit collocate`",
        "grid",
        lambda i: command("collocate", i.params, "--nodes", i.nodes, "--out", i.new("s.zarr")),
    ),
}


def column(scratch: Path) -> list[object]:
    """The arguments that image a tilted front of water, read in zigzags between pairs of rings."""
    (params := scratch / "column.yaml").write_text(yaml.safe_dump(_COLUMN))
    count, zigzag = 4 * len(_RINGS), np.array([0, 4, 1, 5, 2, 6, 3, 7])
    pairs = np.c_[zigzag, np.roll(zigzag, -1)]
    quads = np.array([[*a, *b] for a in pairs[::2] for b in pairs if not set(a) & set(b)])
    a, b, m, n = np.vstack([quads + first for first in range(0, count - 4, 4)]).T
    made = polyeit.simulate(
        lambda x, y, z: 0.2 * np.exp(np.tanh((z + x - 30) / 8)),
        params=params,
        currents=np.eye(count) - 1 / count,
        noise=0,
    )
    volts = made.voltages.reshape(count, count)
    ohms = 1000 * (volts[a, m] - volts[a, n] - volts[b, m] + volts[b, n])
    table = np.c_[np.c_[a, b, m, n] + 1, ohms * np.random.default_rng(0).normal(1, 2e-3, len(a))]
    np.savetxt(scratch / "column.csv", table, "%g", ",", header="a,b,m,n,R (ohm)", comments="")
    return [scratch / "column.csv", "--params", params]


def _public(name: str, params: str, reference: str = "") -> list[object]:
    file = data_folder() / name
    more = ["--reference", file.with_name(reference)] if reference else []
    return [file, "--params", params, *more] if file.exists() else []


# The slowest images: what each is, and the arguments of `polyeit reconstruct`, if it has its data.
IMAGES: dict[str, tuple[str, Callable[[Path], list[object]]]] = {
    "sharp": (
        "A `sharp` KTC2023 image, with its reference",
        lambda _: _public("ktc2023/data1.mat", "ktc2023", "ref.mat"),
    ),
    "chest": (
        "A chest of 32 electrodes, 310 frames",
        lambda _: _public("chests/landquart_data_2014.mat", "chest"),
    ),
    "column": ("A slender column of 24 electrodes, 19,200 cells", column),
}


def stages(scratch: Path) -> Iterator[str]:
    """The paper's study is too long to run here, so its recorded times are used."""
    run = timing.polyeit("run", "quick", "--out", scratch / "quick")
    quick, paper = (
        json.loads(file.read_text(encoding="utf-8"))["timings"]
        for file in (scratch / "quick" / "summary.json", _PAPER)
    )
    rows = {f"The stage `{name}`": (quick.get(name), paper.get(name)) for name in quick | paper}
    for label, times in ({"`polyeit run`": (run.seconds, sum(paper.values()))} | rows).items():
        small, large = (_short(t * run.yardsticks / run.seconds) if t else "" for t in times)
        yield _row(label, "`quick`", small, "`paper`", large)


def table(names: list[str], scratch: Path) -> Iterator[str]:
    # The first call of a function pays for its imports, which the commands' rows show.
    warm_up, *sizes = (
        Inputs(scratch, *size) for size in ((8, 4, 300, 2), (8, 4, 300, 10), (32, 16, 1000, 1000))
    )
    yield "| Feature | Small input | Y | Large input | Y |\n|---|---|---|---|---|"
    for name in names:
        if name in FEATURES:
            label, kind, time = FEATURES[name]
            if name in polyeit.__all__:
                time(warm_up)
            yield _row(label, *(c for i in sizes for c in (getattr(i, kind), _short(time(i)))))
        elif name not in IMAGES:
            yield from stages(scratch)
        elif arguments := IMAGES[name][1](scratch):
            time_taken = command("reconstruct", *arguments, "--out", scratch / name)
            yield _row("`polyeit reconstruct`", "", "", IMAGES[name][0], _short(time_taken))


def _row(*cells: str) -> str:
    return f"| {' | '.join(cells)} |"


def _short(number: float) -> str:
    return f"{float(f'{number:.2g}'):,g}"


def main() -> None:
    known = [*FEATURES, *IMAGES, "polyeit-run"]
    parser = ArgumentParser(prog="python -m benchmarks.features", description=__doc__)
    parser.add_argument("rows", nargs="*", help=f"of {', '.join(known)} (default: all)")
    parser.add_argument("--write", action="store_true", help="renew the manual's table")
    given = parser.parse_args()
    if unknown := set(given.rows) - set(known):
        parser.error(f"no such row: {', '.join(unknown)}")
    if given.rows and given.write:
        parser.error("--write renews the whole table, so name no rows")
    lines = [machine(), ""]
    print(*lines, sep="\n")
    with TemporaryDirectory(prefix="polyeit-features-") as scratch:
        for line in table(given.rows or known, Path(scratch)):
            lines.append(line)
            print(line, flush=True)
    if given.write:
        publish("features", lines)


if __name__ == "__main__":
    main()
