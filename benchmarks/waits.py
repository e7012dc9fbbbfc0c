"""What a user waits for, in seconds. `python -m benchmarks.waits` prints the manual's table.

With --write it also renews docs/performance.md. Rows whose data are not at hand are left out, and
so are peers that are not installed. Run it on a quiet machine.
"""

import shutil
from argparse import ArgumentParser
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

from benchmarks import offline, peers, series, solid
from benchmarks.manual import machine, publish
from benchmarks.timing import polyeit, seconds, yardstick
from polyeit import Model, simulate
from polyeit_studies.datasets import data_folder

# A file in the data folder, the bundled settings, and perhaps a reference beside that file.
_MEASURED = {
    "A `sharp` KTC2023 image, with its reference": "ktc2023/data1.mat ktc2023 ref.mat",
    "The recording of an adult's chest": "chests/vivo150905_t1_001.get chest",
    "The ACT5 box, on a mesh of the wrong shape": "act5/ACT5_05282021_100_1targ_opt_gr.mat act5",
}


class Wait(NamedTuple):
    """peers: the seconds that each takes for the nearest job that it can do."""

    job: str
    seconds: float
    peers: tuple[tuple[str, float], ...] = ()


def waits(scratch: Path) -> Iterator[Wait]:
    def imaging(*arguments: object) -> float:
        return polyeit("reconstruct", *arguments, "--out", scratch / "images").seconds

    def peer(name: str, yardsticks: float | None) -> tuple[tuple[str, float], ...]:
        return ((name, yardsticks * yardstick()),) if yardsticks else ()

    pyeit = peers.measure() if find_spec("pyeit") else {}
    if (tank := data_folder() / "kit4" / "datamat_4_4.mat").exists():
        yield Wait(
            "A KIT4 frame",
            float(np.median([imaging(tank, "--params", "kit4") for _ in range(3)])),
            peer("pyEIT", pyeit.get("absolute image, up to 10 Gauss-Newton steps (Y)")),
        )
        polyeit("run", "kit4", "--out", scratch / "kit4", "--until", "projection")
        sampled = imaging(tank, "--surrogate", scratch / "kit4/surrogate.zarr", "--samples", 2000)
        shutil.rmtree(scratch / "kit4")
        yield Wait("The same with 2,000 draws from the posterior, on a surrogate", sampled)
    for job, words in _MEASURED.items():
        name, params, *reference = words.split()
        if (file := data_folder() / name).exists():
            more = ("--reference", file.with_name(*reference)) if reference else ()
            yield Wait(job, imaging(file, "--params", params, *more))

    frames = series.circling(5000)
    few, many = (series.imaged(part, scratch).seconds for part in (frames[:1000], frames))
    linear = peer("pyEIT", peers.difference(frames) if pyeit else None)
    yield Wait("Each further frame of a plane series", (many - few) / 4000, linear)

    model, readings = Model(), simulate(0.3, mesh="paper")
    points = np.random.default_rng(0).uniform(-0.3, 0.3, (15, model.size))
    yield Wait(
        "A plane solve with its Jacobian",
        seconds(lambda y: model.jacobian(y, readings), points),
        peer("pyEIT", pyeit.get("solve and Jacobian (Y)")),
    )
    found = solid.peers()
    others = (peer(name, found.get(f"{name} (Y)")) for name in ("pyGIMLi", "pyEIT"))
    own = found["polyeit (Y)"] * yardstick()
    yield Wait("A solid solve with its Jacobian", own, sum(others, ()))

    built, _ = offline.wait(scratch / "paper")
    shutil.rmtree(scratch / "paper")
    yield Wait("The paper's surrogate, from 2,034,145 forward problems", built.seconds)


def measure(scratch: Path) -> dict[str, float]:
    """In seconds and, so that machines can be compared, in yardsticks."""
    figures = {}
    for wait in waits(scratch):
        figures[f"{wait.job} (s)"] = wait.seconds
        figures[f"{wait.job} (Y)"] = wait.seconds / yardstick()
    return figures


def row(wait: Wait) -> str:
    def short(number: float) -> str:
        return np.format_float_positional(number, 2, fractional=False, trim="-")

    others = [f"{name}: {short(theirs)}" for name, theirs in wait.peers]
    ratios = [short(theirs / wait.seconds) for _, theirs in wait.peers]
    return f"| {wait.job} | {short(wait.seconds)} | {'; '.join(others)} | {'; '.join(ratios)} |"


def main() -> None:
    parser = ArgumentParser(prog="python -m benchmarks.waits", description=__doc__)
    parser.add_argument("--write", action="store_true", help="renew the manual's table")
    given = parser.parse_args()
    lines = [machine(), "", "| Job | Seconds | A peer's seconds | The peer's time over ours |"]
    lines.append("|---|---|---|---|")
    print(*lines, sep="\n", flush=True)
    with TemporaryDirectory(prefix="polyeit-waits-") as scratch:
        for wait in waits(Path(scratch)):
            lines.append(row(wait))
            print(f"{lines[-1]}  {wait.seconds / yardstick():,.1f} Y", flush=True)
    if given.write:
        publish("waits", lines)


if __name__ == "__main__":
    main()
