"""What a setting is. Its keyword, flag, config key and row in the manual all come from this."""

import inspect
import math
from collections.abc import Callable, Collection, Iterable
from dataclasses import field, fields
from typing import TYPE_CHECKING, Any, Concatenate, NamedTuple, ParamSpec, TypeVar

from streamcc.core.errors import KeywordError, UsageError, check_choice, check_range

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

T = TypeVar("T")
P = ParamSpec("P")


class Number(NamedTuple):
    """A finite number within limits."""

    word: str
    low: float
    high: float = math.inf
    kind: type = float


class Form(NamedTuple):
    """A value that its user checks: text, a path, or numbers as in X,Y,W,H."""

    word: str
    kind: type = str
    repeats: bool = False  # it may also be a list of such values


class Choice(NamedTuple):
    """One of some names."""

    names: tuple[str, ...]


class Setting(NamedTuple):
    """`group` picks the commands that have its flag. With no `values`, it is on or off."""

    group: str
    help: str
    values: Number | Form | Choice | None
    usual: str  # the default as the manual words it


def setting(
    default: T, group: str, text: str, values: Number | Form | Choice | None = None, usual: str = ""
) -> T:
    """Declare a field of a dataclass."""
    if not usual and values and default is not None:
        usual = f"{default:g}" if isinstance(default, float) else str(default)
    return field(default=default, metadata={"setting": Setting(group, text, values, usual)})


def is_list(value: Any) -> bool:
    """Whether a setting that repeats holds a list of values, and not the numbers of one."""
    try:
        return not isinstance(value, str) and len(value[0]) > 0
    except (TypeError, LookupError):
        return False


def declared(model: "type[DataclassInstance]") -> dict[str, Setting]:
    """A dataclass's settings, by keyword."""
    return {entry.name: entry.metadata["setting"] for entry in fields(model)}


def check_names(known: Collection[str], names: Iterable[str]) -> None:
    """Refuse an unknown keyword."""
    try:
        for name in names:
            check_choice("setting", name, known)
    except UsageError as error:
        raise KeywordError(str(error)) from None


def check_values(values: "DataclassInstance", none_is_allowed: bool = False) -> None:
    """Refuse a number out of range, or an unknown name."""
    for entry in fields(values):
        value = getattr(values, entry.name)
        allowed = entry.metadata["setting"].values
        if value is None and (none_is_allowed or entry.default is None):
            continue
        if isinstance(allowed, Number):
            check_range(entry.name, value, allowed.low, allowed.high)
        elif isinstance(allowed, Choice):
            check_choice(entry.name, value, allowed.names)


def signature(
    function: Callable[..., object], model: Callable[..., object], names: Iterable[str] = ()
) -> inspect.Signature:
    """The function's, with some or all of a dataclass's fields in place of its `**keywords`."""
    own = inspect.signature(function)
    keywords = inspect.signature(model).parameters
    named = list(own.parameters.values())[:-1]
    return own.replace(parameters=named + [keywords[name] for name in names or keywords])


def keywords_of(
    model: Callable[P, object],
) -> Callable[[Callable[..., None]], Callable[Concatenate[Any, P], None]]:
    """Show `help` and type checkers a dataclass's fields as the keywords of a method."""

    def decorate(method: Callable[..., None]) -> Callable[..., None]:
        vars(method)["__signature__"] = signature(method, model)
        return method

    return decorate
