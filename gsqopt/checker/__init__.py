"""The stand-alone checker. It imports nothing else of gsqopt, and `one_file` joins its parts."""

from gsqopt.checker.command import check, describe, read
from gsqopt.checker.common import FORMAT, Bounds, Invalid, Unreadable

__all__ = ["FORMAT", "Bounds", "Invalid", "Unreadable", "check", "describe", "read"]
