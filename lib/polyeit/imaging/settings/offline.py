"""The settings of the offline stage."""

from typing import Literal

from pydantic import Field

from polyeit.numerics.common import Section

Kind = Literal["paper", "centred"]


class SurrogateOptions(Section):
    kind: Kind = Field(
        "centred",
        description="`centred` is a quadratic for the logarithm of the resistance matrix, from "
        "derivatives round the expected body. `paper` is the paper's Legendre series, from the "
        "grid of order 2 in every coordinate. A solid or a mesh always gets `centred`.",
    )
    spread: float = Field(
        0.2,
        ge=0.01,
        le=1,
        description="The fraction of each parameter's range that the nodes of either kind span.",
    )
    reduced: bool = Field(
        True,
        description="Whether a fit first restricts the `paper` kind to the modes of a smooth "
        "prior. That takes a moment, and makes each step far quicker.",
    )


class ClusterOptions(Section):
    workers: int | None = Field(
        None,
        ge=1,
        le=256,
        description="The number of local Dask workers. By default a study or a command starts one "
        "for each core, and Python solves in its own process.",
    )
    address: str | None = Field(
        None, description="The address of a running Dask scheduler, such as tcp://host:8786."
    )
    store: str | None = Field(
        None,
        description="A folder or an fsspec URL for the two stores. The default is the output "
        "folder.",
    )
