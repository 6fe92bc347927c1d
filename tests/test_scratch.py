import numpy as np

from regviewer.scratch import SMALLEST, recycling, scratch


def test_memory_is_used_again_only_once_its_last_view_is_gone():
    with recycling():
        view = scratch(2, SMALLEST)[0].reshape(4, -1).T
        address, other = view.ctypes.data, scratch(2 * SMALLEST)
        assert not np.shares_memory(view, other)
        del view
        assert scratch(2 * SMALLEST).ctypes.data == address
