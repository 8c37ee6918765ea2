"""The processor models, and the features that tell them apart."""

from dataclasses import dataclass
from enum import Flag, auto


class Feature(Flag):
    BASIC = 0
    EXTENDED = auto()  # SOB, XOR, SXT, MARK and RTT
    EIS = auto()  # MUL, DIV, ASH and ASHC
    KE11 = auto()  # the arithmetic element at 177300


@dataclass(frozen=True)
class Model:
    name: str
    features: Feature

    def has(self, feature: Feature) -> bool:
        return feature in self.features


PDP_11_20 = Model("11/20", Feature.KE11)
PDP_11_40 = Model("11/40", Feature.EXTENDED | Feature.EIS)
MODELS = {model.name: model for model in (PDP_11_20, PDP_11_40)}
