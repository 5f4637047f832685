"""The manual's site, for Sphinx. `make docs` builds it, and the order of pages is in index.md."""

import argparse
import os
from collections.abc import Iterator
from typing import Any
from unittest import mock

from daskextremes import __version__, cli

project, release = "daskextremes", __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_title = "furo", f"daskextremes {release}"
html_show_copyright = html_copy_source = False
myst_heading_anchors = 4
smartquotes = False  # it would turn --flag into a dash
default_role = "code"
autodoc_member_order = "bysource"
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented_params"
add_module_names = False
toc_object_entries_show_parents = "hide"


def setup(app: Any) -> None:
    app.connect("source-read", _add_help)


def _add_help(app: Any, page: str, source: list[str]) -> None:
    """The page of commands ends with each one's --help, so that it cannot go stale."""
    if page == "commands":
        with mock.patch.dict(os.environ, COLUMNS="88", NO_COLOR="1"):
            source[0] += "".join(_help_sections(cli._parser()))


def _help_sections(parser: argparse.ArgumentParser) -> Iterator[str]:
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command in action.choices.values():
                name = command.prog.partition(" ")[2]
                yield f"\n## {name}\n\n```text\n{command.format_help()}```\n"
                yield from _help_sections(command)
