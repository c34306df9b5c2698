"""What runs in the child process of `libraries`: it calls one function, and puts its errors into words."""

import mimetypes
import pkgutil

from pipeline.message import Message
from pipeline.processing.media import NeedsNoCopy, NotComparable, ToolFailed, Unsuited, as_clause

# The sandbox hides the machine's lists, and a library that asks for them would fail to load.
mimetypes.knownfiles.clear()


def handle(function: str, arguments: tuple[object, ...]) -> object:
    """Call `module:function`, and return its result."""
    try:
        return pkgutil.resolve_name(function)(*arguments)
    except (NeedsNoCopy, NotComparable, ToolFailed, Unsuited):
        raise
    except ModuleNotFoundError as error:
        wanted = Message(
            "library-missing",
            "{library} is not installed. Install it with: pip install 'muniment[media]'",
            library=error.name,
        )
        raise ToolFailed(wanted) from None
    except Exception as error:
        raise ToolFailed(as_clause(str(error)) or type(error).__name__) from None
