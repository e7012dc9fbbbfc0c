"""The `polyeit` command. Each subcommand imports what it needs, so the others start quickly."""

import gc
import json
import os
import signal
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from importlib.metadata import version
from pathlib import Path

_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


def main(arguments: Sequence[str] | None = None) -> int:
    """Returns 0 on success, 2 for a fault in the user's input and 1 otherwise."""
    given = _parser().parse_args(arguments, Namespace(own_process=arguments is None))
    # The matrices are small, so BLAS threads only get in each other's way. NumPy reads these
    # once, on import, and kernels and workers inherit them.
    if not any(name in os.environ for name in _THREAD_VARIABLES):
        os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))
    if given.own_process:
        # `kill` and a batch system's time limit then end the work as tidily as Ctrl-C does.
        signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        return _report_faults(given)
    except KeyboardInterrupt:
        print(f"\npolyeit: interrupted{given.kept}", file=sys.stderr)
        return 1


def _report_faults(given: Namespace) -> int:
    from polyeit.numerics.common import InputError

    try:
        return given.command(given)
    except (InputError, OSError) as error:
        print(f"polyeit: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1


def _run(given: Namespace) -> int:
    from polyeit_studies.running.comparison import RELATIVE
    from polyeit_studies.running.repeating import is_summary, repeat_study
    from polyeit_studies.running.runner import StageFailed, run_study

    arguments = given.out, given.overrides, given.until
    differing: list[str] = []
    try:
        if is_summary(given.params):
            index, differing = repeat_study(Path(given.params), *arguments)
            agrees = f"The repeat agrees with the study, to within {RELATIVE:.0%}."
            print(
                "The repeat differs from the study:" if differing else agrees,
                *differing,
                sep="\n  ",
            )
        else:
            index = run_study(given.params, *arguments)
    except StageFailed as error:
        print(f"polyeit: {error}", file=sys.stderr)
        return 1
    print(f"The reports are in {index}")
    return int(bool(differing))


def _collocate(given: Namespace) -> int:
    from polyeit.imaging.collocating import collocate
    from polyeit.imaging.model import Model
    from polyeit.imaging.offline.job import on_every_core

    model = Model(given.params, given.overrides)
    model.settings = on_every_core(model.settings)
    made = collocate(model, order=given.order, nodes=given.nodes, log=given.log, out=given.out)
    error = 100 * (made.error or 0)
    print(f"{given.out} has a surrogate from {made.nodes:,} nodes. It errs by {error:.2g}%.")
    return 0


def _fetch(given: Namespace) -> int:
    from polyeit_studies.datasets import fetch

    fetch(*given.datasets)
    return 0


def _forward(given: Namespace) -> int:
    from polyeit.imaging.progress import progress
    from polyeit_studies.forward_file import solve_file

    with progress(description="Solving"):
        solved = solve_file(given.setup, given.mesh)
    print(json.dumps(solved))
    return 0


def _reconstruct(given: Namespace) -> int:
    with _quick_start() if given.own_process else nullcontext():
        import polyeit.imaging.reports.report  # noqa: F401  (now, so that forked workers share it)
        from polyeit.imaging.batch import Method, reconstruct_files

    method = Method(given.params, tuple(given.overrides), given.surrogate, given.reference)
    return reconstruct_files(given.files, given.out, method, given.samples)


@contextmanager
def _quick_start() -> Iterator[None]:
    """Spare imported modules the search for garbage, since they live to the end."""
    gc.disable()
    yield
    gc.freeze()
    gc.enable()


def count(text: str) -> int:
    """A whole number from 0 up. Its name appears in argparse's message."""
    if int(text) < 0:
        raise ValueError(text)
    return int(text)


def _parser() -> ArgumentParser:
    parser = ArgumentParser(
        prog="polyeit",
        description="Electrical impedance tomography with unknown outline, electrodes and contacts",
        epilog="Exit status: 0 on success, 2 for a fault in the input, 1 otherwise.",
    )
    parser.add_argument("--version", action="version", version=f"polyeit {version('polyeit')}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    params = "a YAML file of settings, or the name of a bundled one such as paper, kit4 or quick"

    run = commands.add_parser("run", help="run a study's notebooks and write its reports")
    run.set_defaults(command=_run, kept="; finished work is kept")
    run.add_argument(
        "params", metavar="PARAMS", help=f"{params}; or a study's summary.json, to repeat it"
    )
    run.add_argument("--out", metavar="DIR", help="the output folder (default: results/<name>)")
    run.add_argument("--until", metavar="STAGE", help="the last stage to run, such as projection")

    build = commands.add_parser("collocate", help="build a surrogate, without a study's reports")
    build.set_defaults(command=_collocate, kept="; finished chunks are kept")
    build.add_argument("params", metavar="PARAMS", help=params)
    build.add_argument("--out", metavar="STORE", required=True, help="a path or URL for the store")
    grid = build.add_mutually_exclusive_group()
    grid.add_argument("--order", metavar="K", type=count, help="of Smolyak's grid")
    grid.add_argument("--nodes", metavar="N", type=count, help="of a dimension-adaptive grid")
    build.add_argument("--log", action="store_const", const=True, help="expand the logarithm of R")

    fetch = commands.add_parser("fetch", help="download public data sets into POLYEIT_DATA")
    fetch.set_defaults(command=_fetch, kept="; data sets that were complete are kept")
    fetch.add_argument(
        "datasets", metavar="DATASET", type=str.lower, nargs="*", help="such as kit4 (default: all)"
    )

    forward = commands.add_parser("forward", help="print the electrode potentials of one body")
    forward.set_defaults(command=_forward, kept="")
    forward.add_argument("setup", metavar="SETUP.json", type=Path, help="the body and currents")
    forward.add_argument(
        "--mesh", choices=("paper", "fine"), default="paper", help="(default: %(default)s)"
    )

    image = commands.add_parser("reconstruct", help="image measurement files")
    image.set_defaults(command=_reconstruct, kept="; every result that was complete is kept")
    image.add_argument(
        "files",
        metavar="FILE",
        type=Path,
        nargs="+",
        help="measurements: files, or a device's folders",
    )
    image.add_argument(
        "--out", metavar="DIR", type=Path, required=True, help="gets a folder for each file"
    )
    image.add_argument("--params", metavar="PARAMS", help=params)
    image.add_argument(
        "--surrogate", metavar="STORE", help="a surrogate's store (default: finite elements)"
    )
    image.add_argument(
        "--reference", metavar="FILE", type=Path, help="calibrate on this, then image the change"
    )
    image.add_argument(
        "--samples", metavar="N", type=count, default=0, help="draws from the posterior"
    )

    for command in (run, build, image):
        command.add_argument(
            "--set",
            metavar="KEY=VALUE",
            dest="overrides",
            action="append",
            default=[],
            help="override a setting; the value is YAML; may be repeated",
        )
    return parser
