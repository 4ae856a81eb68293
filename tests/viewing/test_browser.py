"""The page, in real headless Chromium."""

import http.server
import queue
import shutil
import threading
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile

from mws_cli.viewing.address import browser_at
from tests.helpers import OFFSETS, affinities_of, cells
from tests.viewing.support import interrupted, noise, running, stored

FLAGS = [
    "--no-sandbox",
    "--use-angle=swiftshader",
    "--enable-unsafe-swiftshader",
    "--disable-background-networking",
    "--host-resolver-rules=MAP * ~NOTFOUND , EXCLUDE 127.0.0.1",
]
NAME = "<img src=x onerror=window.hit=1>&amp;\"'{a}%20#é.zarr"
LAYERS = "viewer.layerManager.managedLayers"
PANEL = ".neuroglancer-rendered-data-panel"


@pytest.fixture(scope="module")
def browser():
    pytest.importorskip("neuroglancer", reason="needs the view extra")
    api = pytest.importorskip("playwright.sync_api", reason="needs Playwright")
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is absent: apt-get install chromium")
    with api.sync_playwright() as playwright:
        yield (launched := playwright.chromium.launch(executable_path=chromium, args=FLAGS))
        launched.close()


@pytest.fixture
def page(browser):
    with browser.new_context(viewport={"width": 900, "height": 450}) as context:
        context.set_default_timeout(120_000)
        yield context.new_page()


def until(page, condition):
    page.wait_for_function(f"() => window.viewer && ({condition})", polling=100)


def settle(page):
    until(page, f"{LAYERS}.length && viewer.isReady()")


def picture(page, panel=0):
    """The middle of a panel, clear of its buttons."""
    page.evaluate("viewer.display.draw()")
    settle(page)
    box = page.locator(PANEL).nth(panel).bounding_box()
    x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
    clip = {"x": x - 100, "y": y - 100, "width": 200, "height": 200}
    return imagecodecs.png_decode(page.screenshot(clip=clip))[..., :3].astype(int)


def values_at(page, position):
    """What the bar of layers says, with the pointer on a position."""
    page.evaluate("at => viewer.position.value = Float32Array.from(at)", position)
    box = page.locator(PANEL).first.bounding_box()
    page.evaluate("viewer.display.draw()")
    settle(page)
    page.mouse.move(0, 0)
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
    near = f"{position}.every((at, i) => Math.abs(viewer.mouseState.position[i] - at) < 0.2)"
    until(page, f"viewer.mouseState.active && {near}")
    page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
    return page.locator(".neuroglancer-layer-item-value").all_text_contents()


def show_only(page, index):
    page.evaluate(f"{LAYERS}.forEach((layer, i) => layer.setVisible(i == {index}))")


def is_coloured(pixels):
    return np.ptp(pixels, axis=-1) > 10


def test_three_volumes_draw_in_their_places(page):
    shape = (8, 96, 128)
    raw, affinities = noise(shape, "u2", 3000, 3400), affinities_of(cells(shape), noise=0.3)
    ids = cells((4, 40, 50), 40).astype("u8") + 2**60
    tifffile.imwrite("raw.tif", raw)
    nm = {"voxel_size": [40, 4, 4], "offset": [400, 800, 1200], "units": "nm"}
    stored("affs.zarr", affinities, offsets=OFFSETS, **nm)
    # Voxels twice as wide, from the image's voxel 2, 10, 20.
    stored(NAME, ids, voxel_size=[0.04, 0.008, 0.008], offset=[0.48, 0.84, 1.28], units="um")
    asked, errors = [], []
    page.context.on("request", lambda request: asked.append(request.url))
    page.on("pageerror", lambda error: errors.append(error))
    with running(NAME, "raw.tif", "affs.zarr", "--no-browser") as process:
        page.goto(address := process.stdout.readline().strip())
        settle(page)
        names = page.locator(".neuroglancer-layer-item-label").all_text_contents()
        assert names == ["raw.tif", "affs.zarr", NAME] and NAME in page.title()

        page.evaluate("viewer.navigationState.zoomFactor.value = 0.2")
        page.evaluate("viewer.showDefaultAnnotations.value = false")  # They catch the pointer.
        # The tabs would grow with their values, and move the panel under the pointer.
        page.add_style_tag(content=".neuroglancer-layer-panel { height: 60px; flex: none }")
        edge = np.argwhere(ids[1, :, 1:] != ids[1, :, :-1])[0] * 2 + [10, 21]
        for z, y, x in (
            (5, 89, 119),
            (3, *edge.tolist()),
            (3, *(edge + np.array([0, 1])).tolist()),
        ):
            grey, affinity, label = values_at(page, [300.5 + x, 200.5 + y, 10.5 + z])
            assert (int(grey), np.float32(affinity)) == (raw[z, y, x], affinities[1, z, y, x])
            assert int(label) == ids[z - 2, (y - 10) // 2, (x - 20) // 2]

        chosen = values_at(page, [370.5, 250.5, 14.5])[2]
        assert is_coloured(picture(page)).mean() > 0.9
        before = picture(page, 1)
        page.mouse.dblclick(*page.evaluate("[viewer.mouseState.pageX, viewer.mouseState.pageY]"))
        until(page, f"JSON.stringify(viewer.state.toJSON().layers[2].segments) == '[\"{chosen}\"]'")
        assert (picture(page, 1) != before).any(axis=-1)[90:110, 90:110].mean() > 0.5

        for index in (0, 1):
            show_only(page, index)
            pixels = picture(page)
            assert not is_coloured(pixels).any() and pixels.min() < 60 and pixels.max() > 220

        assert page.evaluate("window.hit") is None and not errors
        assert all(url.startswith(address.split("v/")[0]) for url in asked)
        status, messages = interrupted(process)  # With the page still open.
    assert status == 130 and messages.endswith("stops the viewer.\nStopped by SIGINT.\n")


def test_colours_in_2d_a_damaged_layer_and_no_other_host(page, serve, stack, monkeypatch):
    image = np.zeros((64, 64, 3), "u1")
    image[:32, :, 0] = image[32:, :, 2] = 200
    imagecodecs.imwrite("a.png", image)
    stored(NAME, cells((64, 64)))
    Path(NAME, "c/0/0").write_bytes(b"cut")
    opened = queue.Queue()
    monkeypatch.setattr("webbrowser.open", opened.put)
    with browser_at(address := serve("a.png", NAME).address):
        page.goto(opened.get(timeout=60), wait_until="commit")
        page.wait_for_url(address)
    until(page, "document.body.textContent.includes('truncated or corrupt')")
    assert f"{NAME}/c/0/0" in page.text_content("body") and page.evaluate("window.hit") is None
    show_only(page, 0)
    pixels = picture(page)
    assert (pixels[90, 100].tolist(), pixels[110, 100].tolist()) == ([255, 0, 0], [0, 0, 255])

    visits = []

    class Other(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            visits.append(self.path)
            self.send_error(404)

    other = stack.enter_context(http.server.HTTPServer(("127.0.0.1", 0), Other))
    threading.Thread(target=other.serve_forever, args=[0.05]).start()
    stack.callback(other.shutdown)
    fetch = "url => fetch(url, {mode: 'no-cors'}).then(() => 'fetched', () => 'refused')"
    for asker in (page, *page.workers):
        assert asker.evaluate(fetch, f"http://127.0.0.1:{other.server_port}/") == "refused"
    assert page.workers and not visits
