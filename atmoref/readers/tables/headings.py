"""What a column's heading says: which quantity, and in which unit."""

import re
import unicodedata
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from numbers import Integral

from atmoref.errors import InputError, unknown

_BRACKETS = re.compile(r"[(\[{]([^)\]}]*)[)\]}]")
# What a logger adds to say how it sampled, and the usual height of a sensor
_AVERAGED = re.compile(
    r"^(avg|average|mean)[\s_.]+|[\s_.]+(avg|average|mean|smp|inst|(at )?2 ?m)(?![a-z0-9])",
    re.IGNORECASE,
)
_SEPARATOR = re.compile(r"[\s_/,.:-]+|(?<=[a-z])(?=[A-Z])|(?=[%°])")


@lru_cache(maxsize=4096)
def squeeze(name: str) -> str:
    """Letters and digits only, in lower case, with no accents."""
    return re.sub(r"[^a-z0-9]", "", unicodedata.normalize("NFKD", name).lower())


@dataclass(frozen=True)
class Heading:
    """A recognised heading. The lowest rank is the surest name."""

    role: str
    rank: float
    unit: str | None


@dataclass(frozen=True)
class Vocabulary:
    """The names that columns go by."""

    # For each role, names that are equally sure are one string; the surest string is first.
    names: Mapping[str, Sequence[str]]
    is_unit: Callable[[str, str], bool]  # (role, text)
    key_roles: Collection[str] = ()  # the table that is wanted has one of these

    @cached_property
    def _ranks(self) -> dict[str, tuple[str, int]]:
        return {
            name: (role, rank)
            for role, tiers in self.names.items()
            for rank, tier in enumerate(tiers)
            for name in tier.split()
        }

    @cached_property
    def understand(self) -> Callable[[str], Heading | None]:
        """The meaning of ``Temp (°C)``, ``pressure_hPa``, ``AirT_C_Avg`` and the like."""

        @lru_cache(maxsize=4096)  # a thousand files have one heading
        def meaning(heading: str) -> Heading | None:
            if len(heading) > 80:
                return None
            if plain := self._meaning(heading):
                return plain
            found = self._meaning(_AVERAGED.sub("", heading))
            return found and replace(found, rank=found.rank + 0.5)

        return meaning

    def _meaning(self, heading: str) -> Heading | None:
        bracketed = [text.strip() for text in _BRACKETS.findall(heading) if text.strip()]
        bare = _BRACKETS.sub(" ", heading).strip()
        plain = self._ranks.get(squeeze(bare))
        for text in bracketed:  # which may be a part of the name, as in "Temperature (dew point)"
            if plain and plain[0] in self.key_roles and not self.is_unit(plain[0], text):
                alone = self._ranks.get(squeeze(text))
                whole = self._ranks.get(squeeze(text + bare))
                if len(text) > 2 and (
                    named := whole or (alone if alone and alone[0] == plain[0] else None)
                ):
                    return Heading(*named, " ".join(t for t in bracketed if t != text) or None)
        for cut in [len(bare), *reversed([match.start() for match in _SEPARATOR.finditer(bare)])]:
            known = self._ranks.get(squeeze(bare[:cut]))
            suffix = re.sub(r"^[\s_/,.:-]*(in[\s_](?!hg))?", "", bare[cut:], flags=re.IGNORECASE)
            # A trailing % or ° is a unit, though squeezing would hide it.
            if known is None or re.search("[%°]", bare[1:cut]):
                continue
            if not suffix or self.is_unit(known[0], suffix):
                unit = " ".join([suffix, *bracketed]).strip() or ("%" if bare[:1] == "%" else None)
                return Heading(*known, unit)
        return None

    def unit_in(self, heading: str, role: str) -> str | None:
        """The unit of a column whose `role` is known only from the user."""
        heading = _AVERAGED.sub("", heading)
        endings = [heading[match.end() :] for match in _SEPARATOR.finditer(heading)]
        candidates = [*_BRACKETS.findall(heading), *endings]
        return next((text for text in candidates if text and self.is_unit(role, text)), None)

    def chosen_columns(self, columns: object) -> dict[str, str | int]:
        """The option `columns` as {role: heading or position}."""
        if columns is None:
            return {}
        if isinstance(columns, str):
            columns = columns.split(",")
        if isinstance(columns, Sequence):
            listed = [(str(name).strip(), i) for i, name in enumerate(columns) if name is not None]
            pairs: list[tuple] = [pair for pair in listed if pair[0] not in ("", "-", "_")]
        elif isinstance(columns, Mapping):
            # Either way round: {"pressure": "Baro"}, or {"Baro": "pressure"} as for renaming.
            ours_first = all(key in self.names for key in columns)
            renaming = not ours_first and all(value in self.names for value in columns.values())
            pairs = [(value, key) if renaming else (key, value) for key, value in columns.items()]
        else:
            raise InputError(
                f"columns is {columns!r}. Give a mapping, or a list in the file's order."
            )
        chosen: dict[str, str | int] = {}
        for name, column in pairs:
            role = self.role_called(name)
            if role in chosen:
                raise InputError(f"columns names {role} twice.")
            if not isinstance(column, str | Integral):
                raise InputError(
                    f"columns gives {column!r} for {role}. Give a heading or a number."
                )
            chosen[role] = column if isinstance(column, str) else int(column)
        return chosen

    def role_called(self, name: str) -> str:
        """The role that an option names, by its own name or a usual one."""
        if name in self.names:
            return name
        if squeeze(str(name)) not in self._ranks:
            raise unknown("quantity", name, self.names)
        return self._ranks[squeeze(str(name))][0]


def listed_count(columns: object) -> int:
    """How many columns the option `columns` accounts for, where it lists them in order."""
    listed = columns.split(",") if isinstance(columns, str) else columns
    return len(listed) if isinstance(listed, Sequence) else 0
