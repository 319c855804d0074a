import subprocess
import sys
import weakref

import numpy as np
import pytest

from skconserve._common import memoised, ridge_inverse


def test_a_memoised_method_runs_once_and_does_not_keep_its_owner():
    calls = []

    class Owner:
        def __init__(self):
            self.double = memoised(self._double, 4)

        def _double(self, n):
            calls.append(n)
            return 2 * n

    owner = Owner()
    assert [owner.double(n) for n in (3, 3, 5)] == [6, 6, 10]
    assert calls == [3, 5]
    watch = weakref.ref(owner)
    del owner
    assert watch() is None


@pytest.mark.parametrize("rounding", [0, 2.0**-20])
def test_a_ridge_holds_where_rounding_cancels_it(rounding):
    ridge, gram = 2.0**-20, np.array([[1, 1 + rounding], [1 + rounding, 1]])
    inverse = ridge_inverse(gram, ridge)
    np.testing.assert_allclose(inverse @ [1, -1], np.array([1, -1]) / ridge, rtol=1e-6)
    np.testing.assert_allclose(inverse @ [1, 1], [0.5, 0.5], rtol=1e-5)


def test_importing_in_a_notebook_without_widgets_is_silent():
    script = (
        "import sys, types, torch, sklearn\n"
        "kernel = types.SimpleNamespace(config={'IPKernelApp': {}})\n"
        "sys.modules['IPython'] = types.SimpleNamespace(get_ipython=lambda: kernel)\n"
        "sys.modules.update({'ipykernel.zmqshell': kernel, 'ipywidgets': None})\n"
        "import skconserve"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert "IProgress" not in done.stderr
