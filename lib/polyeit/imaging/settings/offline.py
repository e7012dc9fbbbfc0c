"""The settings of the offline stage."""

from typing import Literal

from pydantic import Field

from polyeit.numerics.common import Section

Kind = Literal["paper", "centred"]


class SurrogateOptions(Section):
    kind: Kind = Field(
        "centred",
        description="`paper` is the paper's Legendre projection of the resistance matrix. "
        "`centred` is a quadratic for its logarithm, which is exact at the expected body.",
    )
    spread: float = Field(
        0.2,
        ge=0.01,
        le=1,
        description="The fraction of each parameter's range that the collocation nodes span.",
    )
    reduced: bool = Field(
        True,
        description="Whether to restrict the surrogate to the prior's leading modes, which makes "
        "it far smaller and quicker.",
    )


class ClusterOptions(Section):
    workers: int | None = Field(
        None,
        ge=1,
        le=256,
        description="The number of local worker processes. The default is one for each core.",
    )
    address: str | None = Field(
        None, description="The address of a running Dask scheduler, such as tcp://host:8786."
    )
    store: str | None = Field(
        None,
        description="A folder or an fsspec URL for the two stores. The default is the output "
        "folder.",
    )
