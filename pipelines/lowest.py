"""Print pip constraints that hold each dependency at the lowest version that it declares."""

import re
import tomllib
from pathlib import Path

if __name__ == "__main__":
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    for requirement in project["dependencies"]:
        name, version = re.findall(r"([\w.-]+)(?:\[.*\])?>=([\w.]+)", requirement)[0]
        print(f"{name}=={version}")
