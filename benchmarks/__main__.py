"""Run the benchmarks, print a table for each part, and keep the figures in a JSON file."""

import json
import platform
import shutil
from argparse import ArgumentParser
from collections.abc import Callable
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from benchmarks import (
    accuracy,
    collocation,
    growth,
    mesh,
    offline,
    online,
    peers,
    sampling,
    series,
    solid,
    ventilation,
    waits,
)
from benchmarks.timing import polyeit, yardstick
from polyeit.imaging.machine import cores
from polyeit_studies.datasets import kit4_cases


def parts(scratch: Path) -> dict[str, Callable[[], dict[str, Any]]]:
    @cache
    def store(name: str) -> Path:
        params: str | Path = name
        if name == "centred":
            (params := scratch / "default.yaml").write_text("name: default\n")
        polyeit("collocate", params, "--out", found := scratch / f"{name}.zarr")
        shutil.rmtree(found / "solves")
        return found

    return {
        "waits": lambda: waits.measure(scratch),
        "offline": lambda: offline.measure(scratch),
        "growth": lambda: growth.measure(scratch),
        "grids": lambda: collocation.grids(scratch),
        "default-surrogate": lambda: collocation.default(scratch),
        "tasmanian": collocation.tasmanian,
        "solves": online.solves,
        "fits": lambda: online.fits(store("paper"), store("centred")),
        "pyeit": lambda: peers.measure() if find_spec("pyeit") else {},
        "series": lambda: series.measure(store("centred"), scratch),
        "chest": lambda: series.chest(scratch),
        "ventilation": lambda: ventilation.measure(scratch),
        "surrogates": lambda: accuracy.surrogates(store("paper"), store("centred")),
        "sampling": lambda: sampling.measure(store("kit4")) if kit4_cases() else {},
        "coverage": lambda: accuracy.coverage(store("centred")),
        "solid-image": lambda: solid.image(scratch),
        "solid-surrogate": lambda: solid.offline(scratch),
        "solid-growth": lambda: solid.growth(scratch),
        "solid-solvers": solid.solvers,
        "solid-peers": solid.peers,
        "mesh-image": lambda: mesh.image(scratch),
        "mesh-surrogate": lambda: mesh.offline(scratch),
        "mesh-growth": lambda: mesh.growth(scratch),
        "mesh-peers": mesh.peers,
    }


def main() -> None:
    with TemporaryDirectory(prefix="polyeit-bench-") as scratch:
        known = parts(Path(scratch))
        parser = ArgumentParser(prog="python -m benchmarks", description=__doc__)
        parser.add_argument("parts", nargs="*", help=f"of {', '.join(known)} (default: all)")
        parser.add_argument("--out", type=Path, default=Path("results/bench/benchmarks.json"))
        given = parser.parse_args()
        if unknown := set(given.parts) - set(known):
            parser.error(f"no such part: {', '.join(unknown)}")

        machine = {"cores": cores(), "processor": platform.machine()}
        figures = {"machine": machine | {"Y (ms)": 1000 * yardstick()}}
        show("machine", figures["machine"])
        given.out.parent.mkdir(parents=True, exist_ok=True)
        for name in given.parts or known:
            figures[name] = known[name]()
            show(name, figures[name])
            given.out.write_text(json.dumps(figures, indent=2) + "\n")
        print(f"\nThe figures are in {given.out}")


def show(title: str, figures: dict[str, Any]) -> None:
    print(f"\n{title}" + ("" if figures else ": left out, for want of its data or package"))
    for name, value in figures.items():
        if isinstance(value, float):
            value = f"{value:,.0f}" if value >= 1000 else f"{value:.4g}"
        print(f"  {name:<68}{value}", flush=True)


main()
