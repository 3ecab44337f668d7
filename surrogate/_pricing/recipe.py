"""What a surrogate is built from. Every surrogate file carries its recipe."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from ngarch.surrogate._base.errors import InputError, explain
from ngarch.surrogate._base.files import read_toml
from ngarch.surrogate._pricing.domain import AXES, Domain

DATA = Path(__file__).parents[1] / "data"

_Count = Annotated[int, Field(strict=True, ge=2, le=64)]
_Positive = Annotated[float, Field(strict=True, gt=0)]


class _Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Nodes(_Table):
    h0: _Count
    beta0: _Count
    shock_share: _Count
    persistence: _Count
    leverage: _Count
    steps: _Count
    d: _Count


class Target(_Table):
    """The implied-volatility error allowed off the grid, and how it is measured."""

    rms_bp: _Positive
    p99_bp: _Positive
    steps_per_year: _Positive = 252.0
    models: Annotated[int, Field(strict=True, ge=1, le=100_000)] = 200
    seed: Annotated[int, Field(strict=True, ge=0)] = 0


class Recipe(_Table):
    version: Literal[1] = 1
    reduction: Literal["train", "hierarchical"] = "train"
    tolerance: Annotated[float, Field(strict=True, ge=1e-7, le=0.1)]
    """The RMS error in log volatility, on the nodes, that the reduction may add."""
    domain: Domain
    nodes: Nodes
    target: Target

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(getattr(self.nodes, name) for name in AXES)


def read_recipe(name: str) -> Recipe:
    """A TOML file, or the name of a shipped recipe."""
    shipped = {path.stem: path for path in DATA.glob("*.toml")}
    path = Path(name) if Path(name).is_file() else shipped.get(name, Path(name))
    try:
        return Recipe.model_validate(read_toml(path))
    except ValidationError as error:
        raise InputError(f"{name}: {explain(error)}") from None
