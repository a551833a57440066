"""Dataclasses and structs to and from the plain values of msgpack and JSON, checked against their annotations.

A form can grow: a key that the reader does not know is passed over, and an absent one takes its default.
"""

from collections.abc import Mapping
from typing import Any, TypeVar, get_args

import msgspec
import numpy as np

T = TypeVar("T")

_FLOAT = "<f8"
_DTYPES = {"f": _FLOAT, "i": "<i8", "u": "<i8", "b": "|b1"}


def to_plain(value: Any) -> Any:
    return msgspec.to_builtins(value, builtin_types=(bytes,), enc_hook=_flatten)


def from_plain(shape: type[T], value: object) -> T:
    """Raises ValueError, which names the field."""
    try:
        return msgspec.convert(value, shape, builtin_types=(bytes,), dec_hook=_rebuild)
    except msgspec.ValidationError as error:  # no ValueError in older versions
        raise ValueError(str(error)) from None


def recast(shape: type[T], value: object) -> T:
    """Between a class of the model and its stored or sent form, field by field."""
    return from_plain(shape, to_plain(value))


def _flatten(value: object) -> object:
    if isinstance(value, np.ndarray):
        dtype = _DTYPES[value.dtype.kind]
        return [list(value.shape), value.astype(dtype, copy=False).tobytes(), *([] if dtype == _FLOAT else [dtype])]
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, range):
        return [value.start, value.stop]
    if isinstance(value, Mapping):
        return dict(value)
    raise TypeError(f"a {type(value).__name__} has no plain form")


def _rebuild(shape: Any, value: Any) -> object:
    if shape is range:
        return range(*from_plain(tuple[int, int], value))
    sizes, data, dtype = (*value, _FLOAT)[:3]
    if type(data) is not bytes or dtype not in _DTYPES.values():
        raise ValueError("Expected an array")
    (wanted,) = get_args(get_args(shape)[1])
    return np.frombuffer(data, dtype).reshape(from_plain(list[int], sizes)).astype(wanted, casting="safe")
