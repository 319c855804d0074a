import weakref

from skconserve._common import memoised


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
