"""Declare a setting once: its default, help text and range serve the API, TOML, CLI and docs."""

import dataclasses
import difflib
import functools
import inspect
import math
import numbers
import types
import typing
from collections.abc import Callable, Mapping
from typing import Any, Self, TypeVar

from fedts.errors import SettingsError

T = TypeVar("T")
_KIND_NAMES = {int: "a whole number", float: "a number", str: "text", bool: "true or false"}


def option(
    default: T,
    text: str,
    *,
    low: float | None = None,
    above: float | None = None,
    high: float | None = None,
    choices: tuple[str, ...] | None = None,
) -> T:
    """Return a dataclass field. `low` and `high` are inclusive bounds, `above` is exclusive."""
    rules = {"help": text, "low": low, "above": above, "high": high, "choices": choices}
    return dataclasses.field(default=default, metadata=rules)


@dataclasses.dataclass(frozen=True)
class Shape:
    """What a field's annotation allows."""

    kind: type
    optional: bool
    many: bool


@functools.cache
def shapes(owner: type) -> dict[str, Shape]:
    """Return the shape of each field; annotations are `X`, `X | None` or `tuple[X, ...]`."""
    found = {}
    for name, hint in typing.get_type_hints(owner).items():
        inner = typing.get_args(hint)
        many = typing.get_origin(hint) is tuple
        found[name] = Shape(inner[0] if inner else hint, isinstance(hint, types.UnionType), many)
    return found


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options:
    """Frozen settings that check themselves when made."""

    def __post_init__(self) -> None:
        known = shapes(type(self))  # type: ignore[arg-type, unused-ignore]
        for field in dataclasses.fields(self):
            value, shape = getattr(self, field.name), known[field.name]
            if value is None and shape.optional:
                continue
            if shape.many:
                value = value.tolist() if hasattr(value, "tolist") else value  # NumPy and pandas
                items = value if isinstance(value, list | tuple | range) else [value]
                value = tuple(_checked(field, shape.kind, item) for item in items)
            else:
                value = _checked(field, shape.kind, value)
            object.__setattr__(self, field.name, value)

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> Self:
        """Build from names and values; a misspelt name is an error that suggests the right one."""
        names = [field.name for field in dataclasses.fields(cls)]
        for name in values:
            if name not in names:
                near = difflib.get_close_matches(name, names, n=1)
                hint = (
                    f"Did you mean {near[0]!r}?" if near else "`fedts fit --help-all` lists them."
                )
                raise SettingsError(f"There is no setting {name!r}. {hint}")
        return cls(**values)

    def to_dict(self) -> dict[str, Any]:
        """Return every setting as a value that JSON can hold."""
        return {k: list(v) if isinstance(v, tuple) else v for k, v in vars(self).items()}

    def changed(self) -> dict[str, Any]:
        """Return the settings that differ from their defaults."""
        defaults = type(self)().to_dict()
        return {k: v for k, v in self.to_dict().items() if v != defaults[k]}

    def replace(self, **changes: Any) -> Self:
        """Return a checked copy with some settings changed."""
        return self.from_dict({**vars(self), **changes})


def spell_out(function: Callable[..., Any], owner: type[Options]) -> str:
    """Show the settings of `owner` in place of a function's `**`, to `help` and `inspect`.

    Returns a line on each, for a docstring.
    """
    signature, hints = inspect.signature(function), typing.get_type_hints(owner)
    own = [one for one in signature.parameters.values() if one.kind is not one.VAR_KEYWORD]
    fields, kind = dataclasses.fields(owner), inspect.Parameter.KEYWORD_ONLY
    more = [
        inspect.Parameter(field.name, kind, default=field.default, annotation=hints[field.name])
        for field in fields
        if field.name not in signature.parameters
    ]
    vars(function)["__signature__"] = signature.replace(parameters=own + more)
    return "".join(f"\n    {field.name}: {field.metadata['help']}" for field in fields)


def check_count(name: str, value: object, low: int = 1) -> None:
    """Refuse an argument that is not a whole number of at least `low`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < low:
        raise SettingsError(f"{name} must be a whole number of at least {low}, not {value!r}.")


def _checked(field: dataclasses.Field[Any], kind: type, value: Any) -> Any:
    def refuse(need: str) -> SettingsError:
        return SettingsError(f"Setting {field.name!r} must be {need}, not {value!r}.")

    accepted: dict[type, Any] = {
        int: numbers.Integral,
        float: numbers.Real,
        str: (str, numbers.Real),
        bool: bool,
    }
    if not isinstance(value, accepted[kind]) or (isinstance(value, bool) and kind is not bool):
        raise refuse(_KIND_NAMES[kind])
    value = kind(value)
    rules = field.metadata
    if kind is float and not math.isfinite(value):
        raise refuse("a finite number")
    if rules["choices"] is not None and value not in rules["choices"]:
        raise refuse("one of " + ", ".join(rules["choices"]))
    if rules["low"] is not None and value < rules["low"]:
        raise refuse(f"at least {rules['low']:,}")
    if rules["above"] is not None and value <= rules["above"]:
        raise refuse(f"above {rules['above']:,}")
    if rules["high"] is not None and value > rules["high"]:
        raise refuse(f"at most {rules['high']:,}")
    return value
