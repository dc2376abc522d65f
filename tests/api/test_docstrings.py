"""Every public name has a docstring with an example, and the examples give what they show."""

import doctest
import inspect
import pydoc
import warnings

import numpy as np
import pytest

import hkfast as hk

PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (hk, hk.theory, hk.plot)
    for name in module.__all__
    if not inspect.ismodule(getattr(module, name))
}


@pytest.mark.parametrize("name", PUBLIC)
def test_help_is_complete_and_readable(name):
    text = pydoc.render_doc(PUBLIC[name], renderer=pydoc.plaintext)
    assert ">>> " in text
    assert "<shared" not in text
    assert "_SupportsArray" not in text  # as in the expansion of NumPy's ArrayLike


@pytest.mark.slow
@pytest.mark.parametrize("name", [*PUBLIC, "hkfast"])
def test_examples(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner, documented = doctest.DocTestRunner(), PUBLIC.get(name, hk)
    finder = doctest.DocTestFinder(recurse=inspect.isclass(documented))
    with warnings.catch_warnings():
        for example in finder.find(documented, name, globs={"hk": hk, "np": np}):
            runner.run(example)
    assert runner.tries > 0
    assert runner.failures == 0
