"""The digest of the user's code changes with whatever the code reads, and with nothing else."""

import sys
import types

import numpy as np
import pytest

from jaxsel.compiling.definitions import definition_of


def digest(source, **values):
    namespace = {"__name__": "__main__", **values}
    exec("import functools, os, jax, numpy as np, pandas as pd\n" + source, namespace)
    return definition_of(namespace["f"]).digest


EDITS = {
    "a constant": "def f(x): return x < EDIT / 10",
    "a global": "LEVEL = EDIT\ndef f(x): return x < LEVEL",
    "a default": "def f(x, level=EDIT): return x < level",
    "a closure": "f = (lambda level: lambda x: x < level)(EDIT)",
    "a helper": "def g(): return EDIT\ndef f(x): return [x < g() for _ in 'ab']",
    "a jitted helper": "g = jax.jit(jax.vmap(lambda x: x * EDIT))\ndef f(x): return g(x)",
    "a cached helper": "g = functools.cache(lambda: EDIT)\ndef f(x): return g()",
    "a partial": "f = functools.partial(np.add, EDIT)",
    "an entry": "OPTIONS = {'level': [EDIT]}\ndef f(x): return OPTIONS['level'][0]",
    "an array": "A = np.zeros(5000); A[2500] = EDIT\ndef f(x): return A @ x",
    "a frame": "A = pd.DataFrame({'a': ['b', 'EDIT']})\ndef f(x): return A",
    "an attribute": "class F:\n def __call__(self): return self.a\nf = F(); f.a = EDIT",
    "a base class": "class A:\n @property\n def a(self): return EDIT\nclass f(A): pass",
    "a static method": "class f:\n @staticmethod\n def a(): return EDIT",
    "a slot": "class F:\n __slots__ = ('a',)\nf = F(); f.a = EDIT",
    "a function's attribute": "def f(x): return f.a\nf.a = EDIT",
    "a module": "m = type(os)('mine'); m.a = EDIT\ndef f(x): return getattr(m, 'a')",
    "a list that also grows": "A = [EDIT]\ndef f(x): A.append(x); return A[0]",
}


@pytest.mark.parametrize("edit", EDITS)
def test_an_edit_changes_it(edit):
    first, again, other = (digest(EDITS[edit].replace("EDIT", value)) for value in "112")
    assert first == again != other


def test_comments_logs_and_unread_values_do_not():
    plain = "def f(x):\n 'Text.'\n global n; n += 1; log.append(x); return [y for y in x if y > x]"
    moved = "\n\n# why\n" + plain.replace("Text", "Other text")
    assert digest(plain, n=0, log=[], x=1) == digest(moved, n=5, log=[1], x=2, unused=np.ones(3))


def test_files_and_the_environment_count_where_the_code_reads_them(tmp_path, monkeypatch):
    path, source = tmp_path / "level", "def f(x): return open(PATH).read() + os.environ['LEVEL']"
    found = set()
    for text, level in (("1", "1"), ("1", "2"), ("12", "2")):
        if not path.exists() or path.read_text() != text:
            path.write_text(text)
        monkeypatch.setenv("LEVEL", level)
        found.add(digest(source, PATH=str(path)))
    assert len(found) == 3


def test_a_module_that_is_imported_inside_counts(monkeypatch):
    monkeypatch.setitem(sys.modules, "mine", mine := types.ModuleType("mine"))
    found = set()
    for mine.level in (1, 2):
        found.add(digest("def f():\n from mine import level\n return level"))
    assert len(found) == 2
