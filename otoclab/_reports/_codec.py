"""Dataclasses to and from plain JSON data, led by their annotations.

A complex number is [real, imaginary]. NaN is null, and the infinities are "inf" and "-inf".
"""

import dataclasses
import functools
import math
import types
from collections.abc import Callable
from typing import Any, get_args, get_origin, get_type_hints

import numpy as np

from otoccore.runtime import ComplexArray, IntArray, RealArray

_hints: Callable[[Any], dict[str, Any]] = functools.cache(get_type_hints)


def encode(value: Any, kind: Any = Any) -> Any:
    if get_origin(kind) is types.UnionType and value is not None:
        kind = get_args(kind)[0]
    if dataclasses.is_dataclass(value):
        hints = _hints(type(value))
        names = [field.name for field in dataclasses.fields(value)]
        return {name: encode(getattr(value, name), hints[name]) for name in names}
    if isinstance(value, np.ndarray | np.generic):
        return encode((value.astype(complex) if kind == ComplexArray else value).tolist())
    if isinstance(value, complex) or kind is complex:
        return [encode(float(value.real)), encode(float(value.imag))]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    if isinstance(value, list | tuple):
        return [encode(item) for item in value]
    if isinstance(value, dict):
        return {key: encode(item) for key, item in value.items()}
    return value


def _expect(data: Any, kind: type) -> Any:
    if not isinstance(data, kind):
        raise ValueError(f"expected {kind.__name__}, got {str(data)[:40]}")
    return data


def _record(data: Any, kind: Any) -> Any:
    fields = {}
    for field in dataclasses.fields(kind):
        if field.name not in _expect(data, dict):
            if field.default is not dataclasses.MISSING:
                continue
            raise ValueError(f"the field {field.name!r} is missing")
        try:
            fields[field.name] = decode(data[field.name], _hints(kind)[field.name])
        except (ValueError, TypeError, OverflowError) as error:
            raise ValueError(f"{field.name}: {error}") from None
    return kind(**fields)


def decode(data: Any, kind: Any) -> Any:
    origin = get_origin(kind)
    arguments = get_args(kind)
    if kind is Any:
        return data
    if type(None) in arguments:
        return None if data is None else decode(data, arguments[0])
    if kind == ComplexArray or kind is complex:
        pairs = np.array(data, dtype=float)
        if pairs.shape[-1:] != (2,):
            raise ValueError("expected [real, imaginary] pairs")
        values = pairs.view(complex)[..., 0]
        return complex(values.item()) if kind is complex else values
    if kind in (RealArray, IntArray):
        return np.array(data, dtype=float if kind == RealArray else np.int64)
    if kind is float:
        return math.nan if data is None else float(data)
    if origin is tuple:
        return tuple(decode(item, arguments[0]) for item in _expect(data, list))
    if origin is dict:
        return {key: decode(item, arguments[1]) for key, item in _expect(data, dict).items()}
    return _record(data, kind) if dataclasses.is_dataclass(kind) else _expect(data, kind)
