"""Print the lowest versions that pyproject.toml allows, for `make test-lowest` to install."""

import tomllib
from pathlib import Path

from packaging.requirements import Requirement

# An old torch is a CUDA build of several GB, and flwr has one version. Another numba or llvmlite
# would compile every kernel again.
AS_INSTALLED = {"flwr", "llvmlite", "numba", "torch"}


def declared():
    text = (Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8")
    return [Requirement(line) for line in tomllib.loads(text)["project"]["dependencies"]]


def floor(requirement):
    (version,) = (one.version for one in requirement.specifier if one.operator in (">=", "=="))
    return version


if __name__ == "__main__":
    for one in declared():
        if one.name not in AS_INSTALLED:
            print(f"{one.name}=={floor(one)}")
