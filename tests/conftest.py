import os
import shutil
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=15)
settings.load_profile("seeded")

SHARED = Path(__file__).resolve().parents[2] / "shared"


def skip_without(needed):
    if os.environ.get("CI"):
        pytest.fail(f"CI may skip no test, but lacks {needed}")
    pytest.skip(f"needs {needed}")


@pytest.fixture(scope="session")
def shared():
    """The folder of third-party data and reference values, which lies beside the checkout."""
    return SHARED if SHARED.is_dir() else skip_without("the third-party data in ../shared")


@pytest.fixture(scope="session")
def graphviz():
    return shutil.which("dot") or skip_without("Graphviz's dot on the PATH")


@pytest.fixture(scope="session")
def chromium():
    return shutil.which("chromium") or skip_without("chromium on the PATH")
