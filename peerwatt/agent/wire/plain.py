"""Dataclasses to and from the plain values of msgpack and JSON, checked against their annotations."""

from collections.abc import Mapping
from dataclasses import MISSING, fields, is_dataclass
from datetime import datetime
from functools import cache
from types import NoneType, UnionType
from typing import Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np

from peerwatt.arrays import Floats

T = TypeVar("T")


def to_plain(value: Any) -> Any:
    if value is None or type(value) in (str, int, float, bool):
        return value
    if is_dataclass(value):
        return {field.name: to_plain(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, np.ndarray):
        return [list(value.shape), value.astype("<f8").tobytes()]
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, datetime):
        return value.isoformat()
    if isinstance(value, range):
        return [value.start, value.stop]
    if isinstance(value, Mapping):
        return {key: to_plain(item) for key, item in value.items()}
    return [to_plain(item) for item in (sorted(value) if isinstance(value, frozenset) else value)]


def from_plain(shape: type[T], value: object) -> T:
    """Raises ValueError, naming the field but never its content. Fields with a default may be absent."""
    built: T = _build(shape, value, shape.__name__)
    return built


def _build(shape: Any, value: Any, name: str) -> Any:
    if shape in (str, int, float, bool, NoneType):
        if type(value) is shape or (shape is float and type(value) is int):
            return float(value) if shape is float else value
    elif hasattr(shape, "__dataclass_fields__") and type(value) is dict:
        hints, required = _layout(shape)
        if required <= value.keys() <= hints.keys():
            return shape(**{key: _build(hints[key], item, key) for key, item in value.items()})
    elif shape is datetime and type(value) is str:
        return _moment(value, name)
    elif shape is range and type(value) is list:
        return range(*_build(tuple[int, int], value, name))
    elif shape == Floats and type(value) is list and len(value) == 2 and type(value[1]) is bytes:
        return np.frombuffer(value[1], "<f8").reshape(_build(tuple[int, ...], value[0], name)).astype(np.float64)
    else:
        return _build_generic(get_origin(shape), get_args(shape), value, name)
    raise ValueError(f"{name} has the wrong form")


def _build_generic(origin: Any, parts: tuple[Any, ...], value: Any, name: str) -> Any:
    if origin in (Union, UnionType):
        for part in parts:
            try:
                return _build(part, value, name)
            except ValueError:
                continue
    elif origin is Literal and type(value) is str and value in parts:
        return value
    elif origin in (tuple, frozenset) and type(value) is list:
        shapes = parts[:1] * len(value) if origin is frozenset or parts[-1] is ... else parts
        if len(shapes) == len(value):
            return origin(_build(shape, item, name) for shape, item in zip(shapes, value, strict=True))
    elif origin in (dict, Mapping) and type(value) is dict:
        return {_build(parts[0], key, name): _build(parts[1], item, name) for key, item in value.items()}
    raise ValueError(f"{name} has the wrong form")


def _moment(text: str, name: str) -> datetime:
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise ValueError(f"{name} is not a time") from None
    if moment.tzinfo is None:
        raise ValueError(f"{name} has no offset")
    return moment


@cache
def _layout(shape: Any) -> tuple[dict[str, Any], set[str]]:
    hints = get_type_hints(shape)
    required = {field.name for field in fields(shape) if field.default is field.default_factory is MISSING}
    return {field.name: hints[field.name] for field in fields(shape)}, required
