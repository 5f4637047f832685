"""Which dependence a model has, in values that JSON can hold."""

from dataclasses import dataclass
from typing import Any

from daskextremes.dependence.families import dependence_named
from daskextremes.dependence.model import Dependence


@dataclass(frozen=True)
class DependenceChoice:
    family: str

    def build(self) -> Dependence:
        return dependence_named(self.family)

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "DependenceChoice":
        return cls(**stored)
