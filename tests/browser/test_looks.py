import pytest

from tests.browser.scenery import stage
from tests.console.rig import Rig

LOOKS = {
    "desktop": {},
    "dark": {"color_scheme": "dark"},
    "tablet": {"width": 880},
    "phone": {"width": 360, "height": 740},
}
STATUSES = {"bad-filter": 400, "not-found": 404}
UNNAMED_CONTROLS = """[...document.querySelectorAll("input:not([type=hidden]), select, textarea")]
    .filter((each) => !each.labels.length && !each.ariaLabel).map((each) => each.name)"""


@pytest.fixture(scope="module")
def staged(tmp_path_factory):
    with Rig(f"sqlite:///{tmp_path_factory.mktemp('looks') / 'store.db'}", handsets=True) as rig:
        yield rig, stage(rig)


@pytest.mark.parametrize("look", LOOKS)
def test_every_page_fits_its_screen_and_loads_only_from_its_own_host(
    staged, look, new_page, screenshot
):
    rig, pages = staged
    page, asked = new_page(**LOOKS[look]), []
    page.on("request", lambda request: asked.append(request.url))
    for name, path in pages.items():
        assert page.goto(rig.console_url + path).status == STATUSES.get(name, 200), name
        screenshot(page, f"{look}-{name}")
        assert page.evaluate("document.documentElement.scrollWidth - innerWidth") <= 0, name
        assert page.evaluate("[...document.images].every((each) => each.naturalWidth)"), name
        assert page.evaluate(UNNAMED_CONTROLS) == [], name
    assert [url for url in asked if not url.startswith((rig.console_url, "data:"))] == []


def test_the_page_is_dark_when_the_system_is(staged, new_page):
    def brightness(scheme):
        page = new_page(color_scheme=scheme)
        page.goto(staged[0].console_url)
        return page.evaluate(r"+getComputedStyle(document.body).backgroundColor.match(/\d+/)[0]")

    assert brightness("dark") < 50 < 200 < brightness("light")
