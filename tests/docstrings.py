"""Reading a docstring in NumPy's style, and running its example."""

import doctest
import inspect
import re


def sections(function):
    _, *parts = re.split(r"^(\w+)\n-{3,}\n", inspect.getdoc(function), flags=re.M)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def assert_example_runs(function):
    """With no names given to it, as when a reader pastes it."""
    text = sections(function)["Examples"]
    example = doctest.DocTestParser().get_doctest(text, {}, function.__qualname__, None, 0)
    failed, attempted = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    assert failed == 0 < attempted
    assert f".{function.__name__}(" in text
