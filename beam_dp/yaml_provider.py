"""Builds transforms from the plain mappings of Beam YAML. `provider.yaml` lists these names."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import beam_dp as dp

_EXPONENT = re.compile(r"[\d.]+e[+-]?\d+", re.ASCII | re.IGNORECASE)


def _budget(**numbers: Any) -> dp.Budget:
    """YAML reads 1e-9, which has no point, as text."""
    return dp.Budget(
        **{k: float(v) if _EXPONENT.fullmatch(str(v)) else v for k, v in numbers.items()}
    )


_OBJECTS: dict[str, Callable[..., Any]] = {
    "budget": _budget,
    "schedule": dp.Schedule,
    "groups": dp.Groups,
    "unit": dp.User,
}


def _factory(transform: Callable[..., Any]) -> Callable[..., Any]:
    def build(**config: Any) -> Any:
        for name in _OBJECTS.keys() & config.keys():
            if not isinstance(config[name], Mapping):
                raise TypeError(f"{name} must be a mapping of its arguments, not {config[name]!r}.")
            config[name] = _OBJECTS[name](**config[name])
        return transform(**config)

    return build


DPCount = _factory(dp.DPCount)
DPSum = _factory(dp.DPSum)
DPDistinct = _factory(dp.DPDistinct)
DPCountSketch = _factory(dp.DPCountSketch)
DPHeavyHitters = _factory(dp.DPHeavyHitters)
DPLowFrequency = _factory(dp.DPLowFrequency)
DPLpMoment = _factory(dp.DPLpMoment)
DPKAnonymity = _factory(dp.DPKAnonymity)


def SlidingWindowSmoothHistogram(transform: Any, **config: Any) -> Any:
    """`transform` is a mapping with the `type` and the `config` of the one to wrap."""
    kind = transform.get("type") if isinstance(transform, Mapping) else None
    if not (isinstance(kind, str) and kind.startswith("DP") and kind in globals()):
        raise TypeError("transform must be a mapping such as {type: DPCount, config: {...}}.")
    return dp.SlidingWindowSmoothHistogram(globals()[kind](**transform.get("config", {})), **config)
