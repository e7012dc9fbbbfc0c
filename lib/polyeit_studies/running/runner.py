"""Running a study: each notebook in turn, with its report and the index."""

import time
from copy import deepcopy
from operator import itemgetter
from pathlib import Path

import nbformat

from polyeit.imaging.owned_files import discard, locked, refuse_foreign, write_owned
from polyeit.imaging.settings.bundled import NOTEBOOKS
from polyeit.imaging.settings.loader import Overrides
from polyeit.numerics.common import InputError
from polyeit_studies.running.contents import stage_files, stages
from polyeit_studies.running.inputs import inputs_record, records
from polyeit_studies.running.kernel import execute, with_parameters
from polyeit_studies.running.parts import joined, own_parts, parts_of
from polyeit_studies.running.plan import STAGE_VARIABLE, Plan
from polyeit_studies.running.sharing import shared, shared_parameters
from polyeit_studies.running.stage_pages import index_page, notebook_page
from polyeit_studies.running.summary import INDEX, read_summary, start_summary, updated_summary


class StageFailed(RuntimeError):
    """A notebook raised an error, or its kernel died."""


def run_study(
    params: str | Path,
    out: str | Path | None = None,
    overrides: Overrides = (),
    until: str | None = None,
    notebooks: Path = NOTEBOOKS,
    parts: list[Path] | None = None,
) -> Path:
    """Run the stages up to and including `until`, and return the path of the index.

    parts: the user's own, if they are not all those beside the settings file.
    """
    every = stages(notebooks)
    chosen = _up_to(until, every)
    study = Plan.checked(params, out, overrides)
    folder = study.folder
    if parts is None:
        parts = own_parts(study.files["params"][0], every.values())
    reports = (f"{every[stage].stem}.{kind}" for stage in chosen for kind in ("ipynb", "html"))
    refuse_foreign(folder, INDEX, *reports)

    with locked(folder):
        start_summary(folder, study.settings, every, chosen, inputs_record(study))
        _clear_outdated(every, folder)
        for number, stage in enumerate(chosen, start=1):
            print(f"[{number}/{len(chosen)}] {stage}", flush=True)
            own = [part for part in parts_of(every[stage], parts) if part in parts]
            notebook, notes = joined(every[stage], study, own)
            _record_parts(every[stage], own, folder)
            _begin(stage, every, folder, "unfinished" if notebook else "left out", notes)
            if notebook:
                _run_stage(notebook, stage, every, study, own)
            else:
                print("Left out.", *notes.values() or ["These settings do not call for it."])
            _clear_outdated(every, folder)
    return folder / INDEX


def _up_to(until: str | None, every: dict[str, Path]) -> list[str]:
    names = list(every)
    if until is None:
        return names
    if until.lower() not in names:
        raise InputError(f"--until {until}: there is no such stage; choose from {', '.join(names)}")
    return names[: names.index(until.lower()) + 1]


def _begin(
    stage: str, every: dict[str, Path], folder: Path, status: str, notes: dict[str, str]
) -> None:
    """Mark how the stage stands. The files of its last run stay until they are replaced."""
    with updated_summary(folder) as summary:
        for entries in (summary, summary["shown"], summary["timings"]):
            entries.pop(stage, None)
        summary["status"][stage] = status
        if notes:
            summary["shown"][stage] = {"left out": notes}
    write_owned(folder / INDEX, index_page(every, summary))


def _record_parts(stage: Path, own: list[Path], folder: Path) -> None:
    """Replace this stage's among the summary's inputs."""
    with updated_summary(folder) as summary:
        earlier = summary["inputs"].pop("parts", [])
        others = [part for part in earlier if Path(part["path"]).name[:2] != stage.name[:2]]
        if parts := others + records(own, folder):
            summary["inputs"]["parts"] = sorted(parts, key=itemgetter("path"))


def _clear_outdated(every: dict[str, Path], folder: Path) -> None:
    """Delete what polyeit wrote that the summary no longer lists."""
    summary = read_summary(folder)
    if {"unfinished", "interrupted"} & set(summary["status"].values()):
        return  # that stage's last complete files are unlisted, but of the same settings
    discard(folder, stage_files(folder, every, summary))


def _run_stage(
    notebook: nbformat.NotebookNode,
    stage: str,
    every: dict[str, Path],
    study: Plan,
    own: list[Path],
) -> None:
    start, folder = time.perf_counter(), study.folder
    given = {"params": str(study.params), "out": str(folder), "overrides": study.overrides}
    executed = with_parameters(deepcopy(notebook), given)
    fault = _execute(executed, stage, own)
    notebook = _for_sharing(executed, with_parameters(notebook, shared_parameters(study)), study)

    status = "failed" if fault else "done"
    status = "interrupted" if isinstance(fault, KeyboardInterrupt) else status
    report = folder / f"{every[stage].stem}.html"
    try:
        with updated_summary(folder) as summary:
            summary["status"][stage] = status
        if not (status == "interrupted" and report.exists()):
            write_owned(report.with_suffix(".ipynb"), nbformat.writes(notebook))
            write_owned(report, notebook_page(notebook.cells, stage, every, summary))
        with updated_summary(folder) as summary:
            summary["timings"][stage] = round(time.perf_counter() - start, 2)
        write_owned(folder / INDEX, index_page(every, read_summary(folder)))
    except OSError:
        # On a full disk the stage's own error says more than the report's.
        if fault:
            raise fault from None
        raise
    if isinstance(fault, StageFailed):
        raise StageFailed(f"{fault}\nIts partial report is {report}")
    if fault:
        raise fault


def _for_sharing(
    executed: nbformat.NotebookNode, clean: nbformat.NotebookNode, study: Plan
) -> nbformat.NotebookNode:
    """The executed notebook with the parameters of `clean`, and no path or address in an output."""
    executed.metadata.papermill.parameters = clean.metadata.papermill.parameters
    for cell, same in zip(executed.cells, clean.cells, strict=True):
        cell.source = same.source
        if cell.get("outputs"):
            cell.outputs = nbformat.from_dict(shared(study, cell.outputs))
    return executed


def _execute(notebook: nbformat.NotebookNode, stage: str, own: list[Path]) -> BaseException | None:
    """Fill in the notebook's outputs as far as it runs, and return what stopped it."""
    try:
        execute(notebook, {STAGE_VARIABLE: stage}, [part.parent.resolve() for part in own[:1]])
    except KeyboardInterrupt as interrupt:
        return interrupt
    except RuntimeError as error:
        return StageFailed(f"the {stage} stage failed: {error}, perhaps for want of memory")
    cells = [c for c in notebook.cells if "raises-exception" not in c.metadata.get("tags", ())]
    outputs = [output for cell in cells for output in cell.get("outputs", ())]
    raised = next((output for output in outputs if output.output_type == "error"), None)
    if raised and any(output.get("metadata", {}).get("input_fault") for output in outputs):
        return InputError(f"the {stage} stage stopped: {raised.evalue}")
    return raised and StageFailed(f"the {stage} stage failed: {raised.ename}: {raised.evalue}")
