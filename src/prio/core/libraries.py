"""Libraries that only some users need."""

import shlex
import sys
from importlib import import_module
from importlib.util import find_spec

from prio.core.errors import PrioError


def require_library(module: str, package: str) -> None:
    """Raise a `PrioError` with the command that installs `package`, unless `module` imports."""
    try:
        import_module(module)
    except ImportError as error:
        # An environment that uv made has no pip.
        with_pip = [sys.executable, "-m", "pip", "install"]
        installer = with_pip if find_spec("pip") else ["uv", "pip", "install", "-p", sys.executable]
        command = shlex.join([*installer, package])
        raise PrioError(f"The library {module} is not installed. Run: {command}") from error
    except (OSError, ValueError) as error:
        hint = " It may need `brew install libomp`." if sys.platform == "darwin" else ""
        raise PrioError(
            f"The library {module} is installed but does not load.{hint} {error}"
        ) from error
