import threading

import pytest

from regviewer.errors import Cancelled
from regviewer.gui import warming
from regviewer.gui.views.slice_kernel import fill_rows


def test_warming_readies_the_usual_voxel_types():
    warming.warm_up(threading.Event(), busy=lambda: False)
    ready = {str(signature[0].dtype) for signature in fill_rows._compiled.signatures}
    assert ready >= {"uint8", "int16", "uint16", "float32"}


def test_warming_does_nothing_while_the_window_is_busy_and_can_be_stopped(monkeypatch):
    cancel, looks = threading.Event(), []
    monkeypatch.setattr(warming, "warm_image", lambda image: pytest.fail("it did not wait"))

    def busy():
        looks.append(len(looks) == 2 and cancel.set())
        return True

    with pytest.raises(Cancelled):
        warming.warm_up(cancel, busy)
