"""The fields of a message type, from the text that a bag stores or from an installed package.

Bounds, defaults, constants and comments change no byte of a message, and are left out.
"""

import importlib
import importlib.util
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from pkgutil import extend_path
from typing import Any, NamedTuple

SEQUENCE = -1
HEADER, TIME = "std_msgs/Header", "builtin_interfaces/Time"
NUMBERS = {  # each with its code in `struct`
    **{"bool": "?", "byte": "B", "char": "B", "float32": "f", "float64": "d"},
    **{"int8": "b", "int16": "h", "int32": "i", "int64": "q"},
    **{"uint8": "B", "uint16": "H", "uint32": "I", "uint64": "Q"},
}
_OTHER_SPELLINGS = {
    **{"boolean": "bool", "octet": "byte", "float": "float32", "double": "float64"},
    **{"short": "int16", "long": "int32", "long long": "int64"},
    **{"unsigned short": "uint16", "unsigned long": "uint32", "unsigned long long": "uint64"},
    **{"time": TIME, "duration": "builtin_interfaces/Duration"},  # of ROS 1
}
_SETTLED_PACKAGES = (
    *("builtin_interfaces", "std_msgs", "geometry_msgs", "sensor_msgs", "nav_msgs", "tf2_msgs"),
    *("geographic_msgs", "dq_eigen_ros"),
)
_IDL_TEXT = re.compile(r'"(?:\\.|[^"\\])*"|//[^\n]*|/\*.*?\*/', re.DOTALL)
_IDL_ANNOTATION = re.compile(r"@\w+\s*(\([^()]*\))?")
_IDL_MODULE_OR_STRUCT = re.compile(r"\bmodule (\w+) ?\{ ?module msg\b|\bstruct (\w+) ?\{([^}]*)")
_IDL_DECLARATION = re.compile(r"(.*[\s>])(\w+) ?(\[\d+\])?")


class Field(NamedTuple):
    name: str
    kind: str
    """One of NUMBERS, `string`, or a message type as in `geometry_msgs/Pose`."""
    size: int | None = None
    """None for one value, SEQUENCE for a list of any length, or else the array's length."""

    def __str__(self) -> str:
        brackets = "" if self.size is None else "[]" if self.size == SEQUENCE else f"[{self.size}]"
        return f"{self.kind.rpartition('/')[2]}{brackets} {self.name}"


Schema = Mapping[str, tuple[Field, ...]]
"""The fields of a type and of all types within it, by names such as `geometry_msgs/Pose`."""


def short_name(type_name: str) -> str:
    """`geometry_msgs/Pose` for `geometry_msgs/msg/Pose`."""
    parts = re.split("/|::", type_name)
    return f"{parts[0]}/{parts[-1]}"


def is_foreign(type_name: str) -> bool:
    """Whether it belongs to another project, whose layouts may differ between releases."""
    return type_name.partition("/")[0] not in _SETTLED_PACKAGES


def schema_of_text(type_name: str, text: str) -> Schema:
    """From .msg or IDL text, with the definitions of the types within it appended."""
    is_idl = re.search(r"^\s*(IDL: |module\s+\w+\s*\{)", text, re.MULTILINE)
    return dict(_idl_types(text) if is_idl else _msg_types(type_name, text))


def schema_of_lines(types: Mapping[str, str]) -> Schema:
    """From each type's fields on one line, as in `float64 x, float64 y`."""
    return {
        name: schema_of_text(name, line.replace(", ", "\n"))[name] for name, line in types.items()
    }


def installed_class(type_name: str) -> Any:
    """A ValueError if it is not installed. A package that has no messages is never imported."""
    package, name = short_name(type_name).split("/")
    try:
        spec = importlib.util.find_spec(package) if package.isidentifier() else None
        folders = list((spec and spec.submodule_search_locations) or ())
        # A package may lie in several folders, as ours does with a checkout ahead on the path.
        if folders and any(Path(each, "msg").is_dir() for each in extend_path(folders, package)):
            found = getattr(importlib.import_module(f"{package}.msg"), name)
            if hasattr(found, "get_fields_and_field_types"):
                return found
    except (ImportError, AttributeError, ValueError):
        pass
    raise ValueError(
        f"the package {package}, with {name}, is not installed where the monitor runs; "
        "source a workspace that has it, and start the monitor again"
    )


def installed_schema(type_name: str) -> Schema:
    """A ValueError if the type, or one within it, is not installed."""
    name, declared = short_name(type_name), installed_class(type_name).get_fields_and_field_types()
    schema = {name: tuple(_field(field, kind, name) for field, kind in declared.items())}
    for field in schema[name]:
        if "/" in field.kind and field.kind not in schema:
            schema |= installed_schema(field.kind)
    return schema


def _field(name: str, spelling: str, owner: str) -> Field:
    """From its type as .msg, IDL or rclpy spell it. `owner` is the type that holds it."""
    spelling = re.sub(r"<=\d+|<\s*\d+\s*>|,\s*\d+\s*(?=>)", "", spelling)
    spelling = re.sub(r"sequence\s*<\s*(.*?)\s*>", r"\1[]", spelling)
    kind, bracket, size = (part.strip(" ]") for part in spelling.partition("["))
    kind = _OTHER_SPELLINGS.get(kind, kind)
    if "/" in kind or "::" in kind:
        kind = short_name(kind)
    elif kind not in NUMBERS and kind not in ("string", "wstring"):
        kind = HEADER if kind == "Header" else f"{owner.partition('/')[0]}/{kind}"
    return Field(name, kind, (int(size) if size.isdecimal() else SEQUENCE) if bracket else None)


def _msg_types(type_name: str, text: str) -> Iterator[tuple[str, tuple[Field, ...]]]:
    parts = [type_name, *re.split(r"^MSG: *(\S+)", text, flags=re.MULTILINE)]
    for name, body in zip(map(short_name, parts[::2]), parts[1::2], strict=True):
        lines = (line.partition("#")[0].strip() for line in body.splitlines())
        words = (line.split() for line in lines if not re.match(r"=|$|\S+\s+\w+\s*=", line))
        yield name, tuple(_field("".join(each[1:2]), each[0], name) for each in words)


def _idl_types(text: str) -> Iterator[tuple[str, tuple[Field, ...]]]:
    text = " ".join(_IDL_ANNOTATION.sub(" ", _IDL_TEXT.sub(" ", text)).split())
    aliases: dict[str, str] = {}

    def declared(declaration: str) -> tuple[str, str]:
        """Its name, and the spelling of its type."""
        if not (match := _IDL_DECLARATION.fullmatch(declaration.strip())):
            return "", declaration
        return match[2], aliases.get(match[1].strip(), match[1].strip()) + (match[3] or "")

    for typedef in re.findall(r"\btypedef ([^;]*);", text):
        alias, spelling = declared(typedef)
        aliases[alias] = spelling
    package = ""
    for module, struct, body in _IDL_MODULE_OR_STRUCT.findall(text):
        package = module or package
        if struct:
            name, members = f"{package}/{struct}", filter(str.strip, body.split(";"))
            yield name, tuple(_field(*declared(member), name) for member in members)
