"""Versions of stored formats: a release reads its own and all older ones."""

from dataclasses import dataclass


class NewerFormat(Exception):
    """Stored data that only a later release can read. The message can be shown to a user."""


@dataclass(frozen=True)
class Format:
    """A stored format. Raise its `version` when the last release would misread what is written."""

    name: str
    version: int

    def require_readable(self, version: int, holder: str) -> None:
        """Refuse a newer version. `holder` says what was stored in it."""
        if version > self.version:
            raise NewerFormat(
                f"{holder} is in version {version} of the {self.name} format, and this release of "
                f"Undrift reads up to version {self.version}. Upgrade to the release that wrote "
                "it, or a later one."
            )
