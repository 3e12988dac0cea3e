import json

import numpy as np
import pytest
import shapely

from coverlab.coverage.answers.page import Projection
from tests.coverage.answers.solved import content_of, saved, solved, spec_of

ODD_IDS = ["</script><script>document.title='run'</script>", "<img src=x onerror=alert(1)><!--"]


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    """At 60° north and across the date line: a sensor, a target 556 m east, and one 2,224 m."""
    folder = tmp_path_factory.mktemp("page")
    sites = saved(folder / "s.csv", f"id,lon,lat\n{ODD_IDS[0]},179.995,60\nspare,179.995,60.02\n")
    text = f"id,lon,lat\nnear,-179.995,60\n{ODD_IDS[1]},-179.965,60\n"
    keys = {"sites": sites, "targets": saved(folder / "t.csv", text)}
    solved(spec_of("angular", **keys, max_range=800, sectors=1, budget=1), plot=folder / "a.html")
    return folder / "a.html"


def outlines_of(content):
    views = content["views"]
    return [
        shapely.Polygon(np.reshape(views["shapes"][shape], (-1, 2)) * size / views["steps"] + low)
        for _, shape, *low, size in views["outlines"]
    ]


def test_users_text_is_no_markup(page):
    text = page.read_text()
    assert (text.count("<script"), text.count("<img"), text.count("<!--")) == (2, 0, 0)
    assert "default-src 'none'" in text
    assert content_of(page)["sensors"]["id"] == ODD_IDS[:1]


@pytest.mark.parametrize(("lon", "lat"), [(180, 60), (0, -89)])
def test_the_drawn_sectors_hold_just_the_covered_targets(tmp_path, lon, lat):
    places = np.random.default_rng(1).uniform(-1, 1, (80, 2)) * (180 if lat < 0 else 2, 1)
    rows = "".join(f"{(a + 180) % 360 - 180},{b}\n" for a, b in places + np.array([lon, lat]))
    file = saved(tmp_path / "p.csv", f"lon,lat\n{rows}")
    spec = spec_of("angular", sites=file, targets=file, max_range=70_000, sectors=3, budget=3)
    solved(spec, plot=tmp_path / "a.html")
    content = content_of(tmp_path / "a.html")
    targets, seen = content["targets"], shapely.union_all(outlines_of(content))
    inside = shapely.dwithin(seen, shapely.points(targets["x"], targets["y"]), 10_000)
    assert inside.tolist() == [state == 0 for state in targets["state"]]
    assert 3 < inside.sum() < 80


def test_the_seam_goes_where_no_place_is():
    places = np.array([[170.0, 0], [-170, 0], [-100, 0]])
    across = Projection.of_degrees(places).points(places)[:, 0]
    assert np.degrees(np.diff(across)) == pytest.approx([20, 70])


def test_discs_lie_end_to_end_on_the_segment(tmp_path):
    record = solved(spec_of("line", n_sites=5), plot=tmp_path / "a.html")
    content = content_of(tmp_path / "a.html")
    ends = np.array([disc.bounds[::2] for disc in outlines_of(content)]) * content["scale"]["step"]
    sums = np.cumsum([0, *(sensor.diameter for sensor in record.placement)])
    assert ends == pytest.approx(np.column_stack([sums[:-1], sums[1:]]), abs=2e-3)


@pytest.mark.slow
def test_the_page_in_a_browser(page, tmp_path):
    from selenium.webdriver import ActionChains
    from selenium.webdriver.common.actions.wheel_input import ScrollOrigin

    from tests.runner.tracking.browser import chromium, until

    def place(rows, index):
        script = f"return [screenX({rows}.x[{index}]), screenY({rows}.y[{index}])]"
        return np.array(browser.execute_script(script))

    def pointing_at(x, y):
        chain = ActionChains(browser, duration=0)
        chain.w3c_actions.pointer_action.move_to_location(round(x), round(y))
        return chain

    def tip_at(where):
        pointing_at(*where).perform()
        return browser.find_element("id", "tip").text

    def is_drawn(where):
        script = "return canvas.getContext('2d').getImageData(...arguments, 1, 1).data[3] > 200"
        return browser.execute_script(script, *np.round(where).tolist())

    def touch(kind, *fingers):
        points = [{"x": x, "y": y, "id": n} for n, (x, y) in enumerate(fingers)]
        browser.execute_cdp_cmd("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})

    with chromium(tmp_path) as browser:
        browser.get(page.as_uri())
        sensor, missed = place("sensors", 0), place("targets", 1)
        assert is_drawn(sensor)
        bar = browser.find_element("id", "scale")
        metres = float(bar.text.removesuffix(" m")) / bar.rect["width"] * (missed - sensor)[0]
        assert metres == pytest.approx(2224, rel=0.01)
        assert tip_at(sensor).startswith(f"{ODD_IDS[0]} · sensor")
        assert tip_at(missed).startswith(f"{ODD_IDS[1]} · out of every site's reach")
        assert f"sensor {ODD_IDS[0]}" in tip_at(place("targets", 0))

        pointing_at(600, 200).click_and_hold().move_by_offset(70, -40).release().perform()
        moved = place("sensors", 0)
        assert moved - sensor == pytest.approx([70, -40])
        until(browser, lambda _: is_drawn(moved) and not is_drawn(sensor))
        under = ScrollOrigin.from_viewport(*map(round, moved))
        ActionChains(browser).scroll_from_origin(under, 0, -300).perform()
        until(browser, lambda _: place("targets", 1)[0] - moved[0] > 1.9 * (missed - sensor)[0])
        assert place("sensors", 0) == pytest.approx(moved, abs=1)

        browser.find_element("id", "reset").click()
        assert place("sensors", 0) == pytest.approx(sensor)
        touch("touchStart", (400, 300), (500, 300))
        touch("touchMove", (350, 300), (550, 300))
        touch("touchEnd")
        until(browser, lambda _: np.allclose(place("sensors", 0), 2 * sensor - (450, 300)))
        browser.find_element("id", "zoom-out").click()
        assert place("targets", 1) - place("sensors", 0) == pytest.approx(missed - sensor)

        browser.find_element("id", "reset").click()
        browser.find_element("css selector", "#legend input").click()
        assert (is_drawn(sensor), tip_at(sensor)) == (False, "")
        assert browser.title.startswith("angular, greedy")
        loaded = "return JSON.stringify(performance.getEntriesByType('resource'))"
        assert json.loads(browser.execute_script(loaded)) == []
        # A request that the page's policy blocked would show here. Reading pixels draws a hint.
        assert [e for e in browser.get_log("browser") if "getImageData" not in e["message"]] == []
