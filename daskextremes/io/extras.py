"""Optional packages, and the command that installs each."""

from importlib import import_module
from types import ModuleType

from daskextremes.errors import InputError


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import a module that comes with an extra, or say how to install it."""
    try:
        return import_module(module)
    except ImportError:
        raise missing_extra(module, extra, purpose) from None


def missing_extra(package: str, extra: str, purpose: str) -> InputError:
    return InputError(
        f'{purpose} needs {package}; in the daskextremes checkout, run pip install ".[{extra}]".'
    )
