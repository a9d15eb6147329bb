"""Take the code from an error's message, and run it."""

import ast
import re

import numpy as np
import pandas as pd
import pytest
import scipy
import sklearn.metrics

import siegel_manifolds as sm

MODULES = {"np": np, "pd": pd, "scipy": scipy, "sklearn": sklearn, "siegel_manifolds": sm}


def message(function, *arguments, **options):
    with pytest.raises((TypeError, ValueError)) as caught:
        function(*arguments, **options)
    return str(caught.value)


def code_after(words, text):
    """Return the longest expression that follows these words and ends with its clause."""
    assert words in text, text
    rest = text.split(words, 1)[1].lstrip().split(". ")[0]
    for end in reversed(list(re.finditer(r"[.;,:](?= |$)|$| or | in place", rest))):
        try:
            tree = ast.parse(rest[: end.start()], mode="eval")
        except SyntaxError:
            continue
        if not isinstance(tree.body, ast.Tuple | ast.BoolOp):
            return rest[: end.start()]
    raise AssertionError(f"No code follows {words!r} in: {text}")


def follow(words, text, **names):
    """Run the expression that follows these words."""
    code = code_after(words, text)
    public = {name: getattr(sm, name) for name in sm.__all__ if name in code}
    return eval(code, MODULES | public | names)


def setting(name, text):
    """Return the last ``name=value`` of a message, as keyword arguments."""
    value = re.findall(rf"""\b{name}=('.*?'|".*?"|True|False|\d+(?:\.\d+)?(?:e-\d+)?)""", text)[-1]
    return {name: ast.literal_eval(value)}
