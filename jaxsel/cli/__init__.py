"""The `jaxsel` command. Results go to standard output, and all else to standard error."""

import os
import pkgutil
import sys
import warnings
from collections.abc import Sequence

from jaxsel.cli.parser import make_parser
from jaxsel.errors import JaxselError, out_of_memory


def _show_warning(message: object, category: type[Warning], *_: object, **__: object) -> None:
    if not issubclass(category, DeprecationWarning):  # which one library addresses to another
        print(f"warning: {message}", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):  # whatever the locale
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    options = make_parser().parse_args(arguments)
    from jaxsel.compiling.cache import enable_cache

    with warnings.catch_warnings(action="default", category=UserWarning):
        warnings.showwarning = _show_warning
        try:
            enable_cache()
        except JaxselError as error:
            _show_warning(f"{error} Compiled code will not be kept.", UserWarning)
        try:
            with out_of_memory():
                code: int = pkgutil.resolve_name(options.run)(options)
            sys.stdout.flush()
        except JaxselError as error:
            print(f"error: {error}", file=sys.stderr)
            return 2
        except KeyboardInterrupt:
            return 130
        except BrokenPipeError:  # the reader, such as `head`, has had enough
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 141
    return code
