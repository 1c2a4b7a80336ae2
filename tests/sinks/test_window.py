"""When the preview's window counts as closed, by what each of OpenCV's toolkits answers."""

from types import SimpleNamespace

import pytest


@pytest.mark.parametrize(
    ("platform", "visible", "autosize", "is_closed"),
    [
        pytest.param("darwin", 0, -1, False, id="Cocoa, minimised"),
        pytest.param("darwin", None, -1, True, id="Cocoa, gone"),
        pytest.param("linux", -1, 1, False, id="GTK, open"),
        pytest.param("linux", -1, -1, True, id="GTK, gone"),
        pytest.param("linux", 1, 1, False, id="Qt, open"),
        pytest.param("linux", 0, -1, True, id="Qt, gone"),
    ],
)
def test_only_a_window_that_is_gone_ends_the_run(
    cv2, monkeypatch, platform, visible, autosize, is_closed
):
    from streamcc.sinks.preview import window

    def answer(_, wanted):
        if visible is None:
            raise cv2.error("NULL window")
        return visible if wanted == cv2.WND_PROP_VISIBLE else autosize

    monkeypatch.setattr(cv2, "getWindowProperty", answer)
    monkeypatch.setattr(window, "sys", SimpleNamespace(platform=platform))
    assert window._is_closed() == is_closed
