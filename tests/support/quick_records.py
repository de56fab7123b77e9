"""A pytest plugin for runs with the compiler off.

NumPy's own way to a record's field takes most of an uncompiled tick's time.
"""

import numpy as np


def pytest_configure():
    dtype, get, usual = np.generic.dtype.__get__, np.void.__getitem__, object.__getattribute__
    np.record.__getattribute__ = lambda self, name: (get if name in dtype(self).fields else usual)(self, name)
    np.record.__setattr__ = np.void.__setitem__
