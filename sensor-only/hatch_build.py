"""Take this distribution's bounds from the whole project's, so that they are stated once."""

import re
import tomllib
from pathlib import Path
from typing import Any

from hatchling.metadata.plugin.interface import MetadataHookInterface


class FromWholeProject(MetadataHookInterface):
    def update(self, metadata: dict[str, Any]) -> None:
        whole = tomllib.loads(Path(self.root, "../pyproject.toml").read_text("utf-8"))["project"]
        by_name = {re.split(r"[^\w.-]", line)[0]: line for line in whole["dependencies"]}
        metadata["requires-python"] = whole["requires-python"]
        metadata["dependencies"] = [by_name[name] for name in self.config["libraries"]]
