"""Settings from outside Python: text, named values, parameter files and the target formation."""

from .target_formation import read_target_formation
from .text import read_text, read_yaml
from .values import TRUTHS, parse_setting, updated

__all__ = ["TRUTHS", "parse_setting", "read_target_formation", "read_text", "read_yaml", "updated"]
