"""Frozen dataclasses without `dataclasses`, whose import alone takes longer than all of lwshm's."""

from __future__ import annotations

from . import typing

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, ClassVar

    from typing_extensions import dataclass_transform
else:

    def dataclass_transform(**_):
        return lambda kind: kind


_ROOT = __name__.partition(".")[0]


class _AsInDataclass:
    """An attribute of the real dataclass, for whoever has imported what asks for it."""

    def __set_name__(self, kind: type, name: str) -> None:
        self.name = name

    def __get__(self, instance: object, kind: type[Frozen]) -> Any:
        if "_dataclass" not in vars(kind):
            import dataclasses

            fields = list(kind._types.items())
            kind._dataclass = dataclasses.make_dataclass(kind.__name__, fields, frozen=True)
        return getattr(kind._dataclass, self.name)


@dataclass_transform(frozen_default=True)
class Frozen:
    """A subclass's annotations are its fields, and the functions of `dataclasses` work on it."""

    if TYPE_CHECKING:
        _types: ClassVar[dict[str, Any]]
        _defaults: ClassVar[dict[str, Any]]
        _dataclass: ClassVar[type]
        __dataclass_fields__: ClassVar[dict[str, Any]]
    else:
        _types, _defaults = {}, {}
        __dataclass_fields__, __dataclass_params__ = _AsInDataclass(), _AsInDataclass()

    def __init_subclass__(cls) -> None:
        if not cls.__module__.startswith(f"{_ROOT}."):  # a user's, which `dataclass` may decorate
            return
        cls._types = {**cls._types, **cls.__annotations__}
        cls._defaults = {name: getattr(cls, name) for name in cls._types if hasattr(cls, name)}
        cls.__match_args__ = tuple(cls._types)  # type: ignore[attr-defined,misc]

    def __init__(self, *values: object, **named: object) -> None:
        if not values and tuple(named) == getattr(self, "__match_args__", None):
            self.__dict__.update(named)  # a snapshot makes thousands this way
            return
        if named or len(values) != len(self._types):
            rest = list(self._types)[len(values) :]
            known = {**self._defaults, **named}
            values += tuple(known[name] for name in rest if name in known)
            if len(values) != len(self._types) or named.keys() - rest:
                raise TypeError(f"{type(self).__name__} has the fields {', '.join(self._types)}")
        self.__dict__.update(zip(self._types, values, strict=False))

    def __replace__(self, **changes: object) -> typing.Self:
        return type(self)(**{**self.__dict__, **changes})

    def __eq__(self, other: object) -> bool:
        return self.__dict__ == other.__dict__ if type(other) is type(self) else NotImplemented

    def __hash__(self) -> int:
        return hash(tuple(self.__dict__.values()))

    def __repr__(self) -> str:
        fields = ", ".join(f"{name}={getattr(self, name)!r}" for name in self._types)
        return f"{type(self).__qualname__}({fields})"

    def __setattr__(self, name: str, value: object = None) -> None:
        import dataclasses

        raise dataclasses.FrozenInstanceError(f"cannot change field {name!r}")

    __delattr__ = __setattr__
