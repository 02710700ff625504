"""Gathers the light client from the full package's source.

Both distributions are imported as `motbounds`, and pip deletes a shared file when either is removed. So the client's
copy goes in a folder of its own, which motbounds_client.pth adds to the path.
"""

from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

FILES = (
    "LICENSE",
    "motbounds/__init__.py",
    "motbounds/client.py",
    "motbounds/errors.py",
    "motbounds/py.typed",
    "motbounds/resources.py",
    "motbounds/spec/*.py",
)


class Gather(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        here = Path(self.root)
        source = here if (here / "PKG-INFO").exists() else here.parent  # A source archive has its own copy.
        folder = "motbounds_client/" if self.target_name == "wheel" else ""
        for pattern in FILES:
            if not (found := sorted(source.glob(pattern))):
                raise FileNotFoundError(f"{source / pattern} is missing. Build the client inside a whole checkout.")
            for path in found:
                build_data["force_include"][str(path)] = folder + path.relative_to(source).as_posix()
