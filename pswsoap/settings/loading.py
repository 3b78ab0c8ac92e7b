"""Settings from a TOML file and the environment, with errors that never show a value."""

import difflib
import os
import re
import secrets
import tomllib
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Self, TypeVar, get_args, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    SecretStr,
    ValidationError,
    model_validator,
)
from pydantic_settings import (
    BaseSettings,
    EnvSettingsSource,
    PydanticBaseSettingsSource,
    SettingsConfigDict,
)
from pydantic_settings import SettingsError as EnvironmentUnreadable

from pswsoap.adapters.reader import charset
from pswsoap.errors import SettingsError, UnreadableInput
from pswsoap.settings import absence

DEFAULT_FILE = Path("pswsoap.toml")
_PREFIX = "PSWSOAP_"
_NAMED = ("partners", "accounts")  # the sections that hold a table for each name
_SECRET_KEY = re.compile(
    "((?:old_)?(?:password|secret|token)|(?:client|callback)_secret|proxy|url)(_file|_env|_hash)?"
)
_LIKE_A_SECRET = re.compile("@|[A-Za-z0-9]{20}|[0-9a-f]{12}")  # a URL's password, a key, a UUID

ModelT = TypeVar("ModelT", bound=BaseModel)
FilePath = str | os.PathLike[str]


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, hide_input_in_errors=True, allow_inf_nan=False
    )


class WithPassword(Section):
    """A password given in place, in a file, or in an environment variable of one's own naming."""

    password: SecretStr | None = None
    password_file: Path | None = None
    password_env: str | None = None

    @model_validator(mode="after")
    def _fetch_password(self) -> Self:
        fetch_secret(self, "password")
        return self

    @property
    def secret_text(self) -> str:
        return self.password.get_secret_value() if self.password else ""


def fetch_secret(section: Section, key: str) -> None:
    """Fill in a secret that is not given in place, from `KEY_file` or `KEY_env`."""
    values = section.__dict__
    file, variable = values[f"{key}_file"], values[f"{key}_env"]
    if file and variable:
        raise ValueError(f"give {key}_file or {key}_env, not both")
    is_in_place = key in section.model_fields_set and values[key] is not None
    if (file or variable) and not is_in_place:
        values[key] = read_secret(key, file, variable)
    if values[key] is not None and not values[key].get_secret_value().strip():
        raise ValueError(f"the {key} is empty")


def read_secret(key: str, file: Path | None, variable: str | None) -> SecretStr:
    """Read the secret that `KEY_file` or `KEY_env` names."""
    if file:
        try:
            return SecretStr(charset.decode(file.read_bytes())[0].strip())
        except OSError as error:
            name = _shown(file, f"the file that {key}_file names")
            return _absent(f"cannot read {name}: {error.strerror}")
    if not variable or variable not in os.environ:
        name = _shown(variable, f"that {key}_env names")
        return _absent(f"the environment variable {name} is not set")
    return SecretStr(os.environ[variable])


def _shown(name: object, otherwise: str) -> str:
    """Return a file's or a variable's name for an error, unless it may be the secret itself."""
    return otherwise if _LIKE_A_SECRET.search(str(name)) else str(name)


def _absent(cause: str) -> SecretStr:
    if not absence.is_excused():
        raise ValueError(cause)
    return absence.AbsentSecret(cause)


class _Environment(EnvSettingsSource):
    """The variables, with each partner's and account's under the name that the settings give it."""

    def __init__(self, root: type[BaseSettings], written: Mapping[str, Any]) -> None:
        super().__init__(root)
        self._written = written

    def __call__(self) -> dict[str, Any]:
        values = super().__call__()
        for section in _NAMED:
            if isinstance(tables := values.get(section), dict):
                spellings = {path[1] for path in _overrides().values() if path[0] == section}
                names = {*_names_in(self._written, section), *(tables.keys() - spellings)}
                for spelling in spellings & tables.keys():
                    name, keys = _name_meant(section, spelling, names), tables.pop(spelling)
                    tables[name] = _merged(tables.get(name), keys)
        return values


class Root(BaseSettings):
    """The top of a settings file. `PSWSOAP_SECTION__KEY` overrides what the file says."""

    model_config = SettingsConfigDict(
        env_prefix=_PREFIX,
        env_nested_delimiter="__",
        extra="forbid",
        frozen=True,
        hide_input_in_errors=True,
    )

    @classmethod
    def settings_customise_sources(
        cls,
        settings_cls: type[BaseSettings],
        init_settings: PydanticBaseSettingsSource,
        env_settings: PydanticBaseSettingsSource,
        dotenv_settings: PydanticBaseSettingsSource,
        file_secret_settings: PydanticBaseSettingsSource,
    ) -> tuple[PydanticBaseSettingsSource, ...]:
        return _Environment(settings_cls, init_settings()), init_settings

    @classmethod
    def load(cls, path: FilePath | None = None, *, simulating: bool = False) -> Self:
        """Read `path`, or else `pswsoap.toml` if there is one.

        When `simulating`, no account's secrets are fetched.
        """
        file = DEFAULT_FILE if path is None else Path(path)
        values = _read(file) if path is not None or file.exists() else {}
        if simulating:
            _forget_account_secrets(values)
        for name, (section, *keys) in _overrides().items():
            if section not in cls.model_fields:
                raise SettingsError(f"{name}: there is no section [{section}]")
            if section in _NAMED:
                keys[0] = _name_meant(section, keys[0], _names_in(values, section))
            if secret := _SECRET_KEY.fullmatch(keys[-1]):
                _forget_secret(values, [section, *keys[:-1]], secret[1])
        if hidden := [key for key in values if key.startswith("_")]:
            raise SettingsError(f"{hidden[0]}: unknown setting")
        try:
            settings = build(cls, values)
        except EnvironmentUnreadable as error:  # which names the section, but not the variable
            names = [name for name, path in _overrides().items() if f'"{path[0]}"' in str(error)]
            culprit = " or ".join(names) or error
            raise SettingsError(f"{culprit}: write lists and tables as JSON") from None
        _refuse_near_misses(settings)
        return settings


def build(model: type[ModelT], values: Mapping[str, Any]) -> ModelT:
    try:
        return model(**values)
    except ValidationError as error:
        found = error.errors()
    # A list whose only item is bad is also called too short, which would mislead.
    flaws = [flaw for flaw in found if flaw["type"] != "too_short"] or found
    raise SettingsError("; ".join(_explain(model, f["loc"], f["type"], f["msg"]) for f in flaws))


def _overrides() -> dict[str, list[str]]:
    """Return each variable that sets a key, with the path to that key."""
    names = (name for name in os.environ if name.upper().startswith(_PREFIX) and "__" in name)
    paths = {name: name[len(_PREFIX) :].lower().split("__") for name in names}
    return {name: path for name, path in paths.items() if len(path) > 1}


def _names_in(values: Mapping[str, Any], section: str) -> list[str]:
    tables = values.get(section)
    return list(tables) if isinstance(tables, dict) else []


def _name_meant(section: str, spelling: str, names: Iterable[str]) -> str:
    """Find the partner or account that a variable means, though it has no case or punctuation."""
    meant = sorted(
        name
        for name in names
        if spelling in (name.lower(), re.sub(r"[\W_]+", "_", name.lower()).strip("_"))
    )
    if len(meant) > 1:
        raise SettingsError(
            f"{_PREFIX}{section.upper()}__{spelling.upper()}__… could mean the {section[:-1]} "
            f"{' or '.join(meant)}; rename one, or use password_env or the settings file"
        )
    return meant[0] if meant else spelling


def _merged(under: Any, over: Any) -> Any:
    if not (isinstance(under, dict) and isinstance(over, dict)):
        return over
    return under | {key: _merged(under.get(key), value) for key, value in over.items()}


def _refuse_near_misses(settings: Root) -> None:
    """Refuse a variable with one underscore too few, which would be ignored in silence."""
    for section, field in type(settings).model_fields.items():
        for key in getattr(field.annotation, "model_fields", ()):
            name = f"{_PREFIX}{section}_{key}".upper()
            if name in os.environ and name not in _secret_variables(settings):
                raise SettingsError(f"{name}: did you mean {f'{_PREFIX}{section}__{key}'.upper()}?")


def _secret_variables(value: object) -> set[str]:
    """Return the variables that the `_env` keys name, in this section and those within it."""
    inner = dict(value) if isinstance(value, BaseModel | dict) else {}
    own = {each for key, each in inner.items() if key.endswith("_env") and isinstance(each, str)}
    return own.union(*map(_secret_variables, inner.values()))


def _forget_secret(table: Any, path: list[str], key: str) -> None:
    """Drop the file's secret, however it is given, so that the environment's replaces it."""
    if not isinstance(table, dict):
        return
    if path:
        _forget_secret(table.get(path[0]), path[1:], key)
    else:
        for way in ("", "_file", "_env", "_hash"):
            table.pop(key + way, None)


def _forget_account_secrets(values: dict[str, Any]) -> None:
    """Put a made-up secret in the place of each that an account would have to fetch."""
    for key in ("password", "proxy"):
        _forget_secret(values, ["gateway"], key)
    for name in _names_in(values, "accounts"):
        if isinstance(table := values["accounts"][name], dict):
            _forget_secret(table, [], "proxy")
            for key in list(table):
                if (secret := _SECRET_KEY.fullmatch(key)) and secret[2]:
                    del table[key]
                    table[secret[1]] = secrets.token_hex(24)


def _read(file: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(charset.decode(file.read_bytes())[0])
    except OSError as error:
        raise SettingsError(f"cannot read {file}: {error.strerror}") from None
    except (tomllib.TOMLDecodeError, UnreadableInput) as error:
        raise SettingsError(f"{file} is not valid TOML: {error}") from None


def _explain(model: type[BaseModel], place: tuple[int | str, ...], kind: str, words: str) -> str:
    if kind in ("extra_forbidden", "unexpected_keyword_argument"):
        near = difflib.get_close_matches(str(place[-1]), sorted(_keys(model, place[:-1])), 1)
        words = "unknown setting" + (f"; did you mean {near[0]}?" if near else "")
    elif kind == "tuple_type":
        words = "must be a list, in square brackets"
    elif kind == "too_short":
        words = "must not be empty"
    elif kind == "missing":
        words = "this setting is required"
    words = words.removeprefix("Value error, ").replace("Tuple should", "the list should")
    return f"{'.'.join(map(str, place))}: {words}" if place else words


def _keys(annotation: Any, path: Sequence[int | str]) -> set[str]:
    """Return the keys of the section that a path leads to."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        fields = {field.alias or name: field for name, field in annotation.model_fields.items()}
        if not path:
            return set(fields)
        field = fields.get(str(path[0]))
        return _keys(field.annotation, path[1:]) if field else set()
    is_collection = get_origin(annotation) in (dict, tuple, list)  # a name or an index is next
    return set().union(*(_keys(each, path[is_collection:]) for each in get_args(annotation)))


def checked_by(check: Callable[[Any], object]) -> AfterValidator:
    """Make a validator of a function that raises `SettingsError`."""

    def validate(value: Any) -> Any:
        try:
            check(value)
        except SettingsError as error:
            raise ValueError(str(error)) from None
        return value

    return AfterValidator(validate)
