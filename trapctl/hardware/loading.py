"""From a profile's file, its parents and any overrides to a Device."""

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from trapctl import files
from trapctl.errors import TrapctlError, located, require
from trapctl.hardware.device import Device
from trapctl.hardware.profile import PROFILE_VERSION, Profile
from trapctl.hardware.records import check_version

DeviceLike = Device | str | os.PathLike[str]

MAX_BYTES = 2**20
MAX_ANCESTORS = 16
_FOLDER, _SUFFIX = "hardware_profiles", ".toml"


def shipped_profiles() -> list[str]:
    return list(files.shipped(_FOLDER, _SUFFIX))


def load_profile(
    profile: str | os.PathLike[str] = "generic_rotor", overrides: Mapping[str, object] | None = None
) -> Device:
    """The Device of a shipped profile or a file.

    `overrides` maps dotted keys to values: {"environment.temperature": "4 K"}.
    """
    if overrides is not None and not isinstance(overrides, Mapping):
        raise TrapctlError('overrides is not a dictionary. Write it like {"molecule.j_max": 8}.')
    path = files.find("profile", profile, _FOLDER, _SUFFIX)
    return _device(_read(path, ()), overrides or {}, str(profile))


def as_device(device: DeviceLike | None) -> Device:
    """A Device from itself, from a profile's name or path, or `generic_rotor` from None."""
    if device is None or isinstance(device, str | os.PathLike):
        return load_profile(device or "generic_rotor")
    return require(device, Device, "Pass what tc.load_profile returns, or a profile's name.")


def override(device: Device, overrides: Mapping[str, object]) -> Device:
    """The same device with some keys of its profile changed."""
    if not overrides:
        return device
    return _device(device.profile.model_dump(exclude_none=True), overrides, device.name)


def _device(table: dict[str, Any], overrides: Mapping[str, object], place: str) -> Device:
    for key, value in overrides.items():
        *sections, last = key.strip().lower().split(".")
        change: dict[str, Any] = {last: value}
        for section in reversed(sections):
            change = {section: change}
        table = _merge(table, change)
    with located(place):
        return Device(Profile.read(table, place))


def _read(path: Path, children: tuple[Path, ...]) -> dict[str, Any]:
    text = files.read_text(path, MAX_BYTES)
    with located(str(path)):
        table = _parse(text)
        check_version(table.get("version"), PROFILE_VERSION)
        table.setdefault("name", path.stem)
        if "extends" not in table:
            return table
        lineage = (*children, path.resolve())
        name = str(table.pop("extends"))
        parent = files.find(
            "profile to extend", path.parent / name if "." in name else name, _FOLDER, _SUFFIX
        )
        if parent.resolve() in lineage or len(lineage) > MAX_ANCESTORS:
            raise TrapctlError(
                f"extends: the chain is circular or more than {MAX_ANCESTORS} profiles long. "
                "End it with a profile that extends nothing."
            )
    inherited = _read(parent, lineage)
    inherited.pop("description", None)
    return _merge(inherited, table)


def _parse(text: str) -> dict[str, Any]:
    try:
        return _lower_keys(tomllib.loads(text.replace("\u00a0", " ")), "")
    except RecursionError:
        raise TrapctlError("is nested too deeply. A profile needs four levels at most.") from None
    except TrapctlError:
        raise
    except ValueError as error:
        line = re.search(r"at line (\d+)", str(error))
        shown = f": {text.split(chr(10))[int(line[1]) - 1].strip()[:80]}" if line else ""
        raise TrapctlError(
            f"is not valid TOML. {error}{shown}\n"
            'A value with a unit needs straight quotes, as in temperature = "300 K".'
        ) from None


def _lower_keys(table: dict[str, Any], prefix: str) -> dict[str, Any]:
    result: dict[str, Any] = {}
    for key, value in table.items():
        name = key.strip().lower()
        if name in result:
            raise TrapctlError(f"{prefix}{name}: given twice, in different letter case. Keep one.")
        result[name] = _lower_keys(value, f"{prefix}{name}.") if isinstance(value, dict) else value
    return result


def _merge(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """`base` with `changes` laid over it, table by table. TOML has no null: "unset" removes."""
    result = dict(base)
    for key, value in changes.items():
        if isinstance(value, dict):
            inherited = result.get(key)
            result[key] = _merge(inherited if isinstance(inherited, dict) else {}, value)
        elif key in result and (value is None or str(value).lower() == "unset"):
            del result[key]
        else:
            result[key] = value
    return result
