"""The settings of a study's simulated, tank and design stages."""

from glob import glob
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from polyeit.imaging.readers.read import split_selector
from polyeit.numerics.common import Section

PHOTOS = (".jpg", ".jpeg", ".png")
_NO_READINGS = (*PHOTOS, ".yaml", ".yml", ".py", ".ipynb", ".md", ".pdf", ".html")


class Simulated(Section):
    noise: float = Field(
        0.001,
        ge=0,
        lt=1,
        description="The standard deviation of the noise that a study adds to the readings of its "
        "simulated bodies, as a fraction of their range. `noise.level` is what the fit assumes.",
    )
    seed: int = Field(
        0, ge=0, description="Another value redraws that noise, and keeps the bodies as they are."
    )


class Tank(Section):
    dataset: Literal["kit4"] | None = Field(
        None,
        description="Public measurements that the tank stage images. Without them or `data`, it "
        "images simulated tanks.",
    )
    data: str | Annotated[tuple[str, ...], Field(min_length=1)] | None = Field(
        None,
        description="Your own cases for the tank stage, in place of `dataset`: a list, a pattern "
        "such as `runs/*.csv`, or a folder with a case in each file. A folder within the list is "
        "one series.",
    )
    reference: str | None = Field(None, description="The reference of those cases.")

    @model_validator(mode="after")
    def _refer_to_data(self) -> Self:
        if self.reference and not self.data:
            raise ValueError("reference is that of tank.data, which is not given")
        return self

    @property
    def cases(self) -> list[Path]:
        """What `data` names, each once. A name that matches nothing is kept, to be reported."""
        if isinstance(self.data, str) and (folder := Path(self.data).expanduser()).is_dir():
            return self._readings(sorted(path for path in folder.iterdir() if path.is_file()))
        found: list[Path] = []
        for name in [self.data] if isinstance(self.data, str) else self.data or ():
            path = Path(name).expanduser()
            found += [path] if _exists(path) else self._readings(_matches(path)) or [path]
        return list(dict.fromkeys(found))

    @property
    def files(self) -> list[Path]:
        """Every file or folder that holds a case or the reference."""
        reference = [Path(self.reference).expanduser()] if self.reference else []
        return list(dict.fromkeys(split_selector(path)[0] for path in self.cases + reference))

    def _readings(self, paths: list[Path]) -> list[Path]:
        """Less the reference, hidden files, and the photos and notes that lie among readings."""
        reference = self.reference and Path(self.reference).expanduser().resolve()
        return [
            path
            for path in paths
            if path.suffix.lower() not in _NO_READINGS
            and not path.name.startswith((".", "~$"))
            and path.stem.lower() not in ("readme", "notes")
            and path.resolve() != reference
        ]


class Design(Section):
    electrodes: int = Field(
        12, ge=8, le=32, description="How many electrodes the design stage places."
    )
    region: tuple[float, float, Annotated[float, Field(gt=0)]] | None = Field(
        None,
        description="The x, y and radius in cm of the disc that those places should show best. By "
        "default it lies about halfway to the wall on +x, and is 0.29 mean radii in radius.",
    )
    noise: float = Field(
        0.003,
        gt=0,
        description="The standard deviation of the noise in V at which designs are compared.",
    )


def beside(folder: Path, name: str) -> str:
    """A name or a pattern as seen from this folder, if it is there."""
    there = _exists(folder / name) or glob(name, root_dir=folder)  # noqa: PTH207
    return str(folder / name) if there else name


def _exists(path: Path) -> bool:
    return split_selector(path)[0].exists()


def _matches(pattern: Path) -> list[Path]:
    # The folders above a pattern may have brackets of their own.
    root = next(folder for folder in pattern.parents if folder.is_dir())
    return sorted(root.glob(str(pattern.relative_to(root))))
