import shutil
from pathlib import Path

import pandas as pd
import pytest
from playwright.sync_api import Error, sync_playwright

from fedts.report.page import write_report
from tests import outside
from tests.report.synthetic import names, write_run

QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]
MARKUP = ["</script><b>x</b><!--", "<img src=x> &amp; {{ 7 }} %{y}", "=1+1", "007", "NA"]
pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def browser():
    (chromium,) = outside.program("chromium")
    with sync_playwright() as playwright:
        try:
            launched = playwright.chromium.launch(executable_path=chromium, args=QUIET)
        except Error as error:
            outside.unavailable("chromium", f"it does not start ({error.message.splitlines()[0]})")
        yield launched


@pytest.fixture
def show(browser):
    """Open a folder's report, and fail on any console error or request."""
    page, problems = browser.new_page(), []
    page.on("console", lambda m: m.type in ("error", "warning") and problems.append(m.text))
    page.on("pageerror", problems.append)
    page.on("request", lambda r: r.url.endswith("/report.html") or problems.append(r.url))

    def opened(folder, width=1000):
        page.set_viewport_size({"width": width, "height": 800})
        page.goto(write_report(folder)[0].as_uri())
        assert page.locator(".chart").count() == page.locator(".chart .plot-container").count() > 0
        return page

    yield opened
    page.close()
    assert problems == []


def first_column(page):
    return page.locator("#series tbody td:first-child").all_text_contents()


def plotted(page, name):
    return page.evaluate("n => picked.data.find(trace => trace.name === n).y", name)


def test_the_table_sorts_searches_and_turns_pages(show, tmp_path):
    page = show(write_run(tmp_path, names(25)))
    assert first_column(page) == names(10)
    page.click("#next")
    assert first_column(page) == names(20)[10:]
    for _ in range(2):
        page.click("#series th >> text=Federated")
    assert first_column(page) == names(25)[:-11:-1]
    page.fill("#search", "S2")
    assert first_column(page) == ["s24", "s23", "s22", "s21", "s20", "s2"]
    page.click("#scores >> text=MASE")
    assert page.is_visible("#define-mase")


def test_the_picker_plots_what_the_files_hold(show, tmp_path):
    page = show(write_run(tmp_path, names(9)))
    forecasts = pd.read_csv(tmp_path / "forecasts.csv").set_index("unique_id")
    options = page.locator("#picker option").all_text_contents()
    assert options[:3] == ["s0 (best)", "s4 (median)", "s8 (worst)"]
    page.select_option("#picker", label="s7")
    assert plotted(page, "Local") == pytest.approx(list(forecasts["Local"]["s7"]), abs=0.01)
    page.click("#series td >> text=s2")
    assert plotted(page, "Actual")[-4:] == pytest.approx(list(forecasts["y"]["s2"]), abs=0.01)
    assert page.is_visible("#parts")
    page.select_option("#focus", "ETS")
    assert plotted(page, "80%") == pytest.approx(list(forecasts["ETS-lo-80"]["s2"]), abs=0.01)
    assert not page.is_visible("#parts")


def test_markup_in_names_stays_text(show, tmp_path):
    variates = [{"variate": MARKUP[0], "score": 1.0, "kept": True}]
    page = show(write_run(tmp_path, MARKUP, variates=variates))
    assert sorted(first_column(page)) == sorted(MARKUP)
    assert page.title().startswith(MARKUP[0])
    assert page.locator("main img").count() == page.locator("b:text-is('x')").count() == 0
    assert page.text_content("#chart-selego .ytick") == MARKUP[0]
    tips = set()
    for bar in page.locator("#chart-spread .point").all():
        bar.hover(force=True)
        page.wait_for_timeout(150)  # Plotly throttles hovering
        tips.add(page.text_content("#chart-spread .hovertext"))
    assert tips == {f"{name}: -20.0%" for name in MARKUP}


def test_it_fits_a_phone_and_paper(show, tmp_path):
    page = show(write_run(tmp_path, [name * 40 for name in names(6)]), width=360)
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    page.evaluate("addEventListener('beforeprint', () => (onPaper = picked.layout.width))")
    page.pdf()
    assert page.evaluate("[onPaper, picked.layout.width]") == [680, 328]


@pytest.mark.parametrize(
    ("stamps", "last"),
    [
        (range(3), 2),
        (pd.date_range("2024-03-31", periods=3, freq="h", tz="Europe/London"), "03:00:00"),
    ],
)
def test_one_step_ahead_on_any_clock(show, tmp_path, stamps, last):
    page = show(write_run(tmp_path, names(1), h=1, stamps=stamps))
    assert str(page.evaluate("picked.data.at(-1).x.at(-1)")).endswith(str(last))


def test_a_deployments_page_draws(show, tmp_path):
    shutil.copy(Path(__file__).with_name("deployment_v1.json"), tmp_path / "run.json")
    assert show(tmp_path).evaluate("document.getElementById('chart-budget').data[0].y[2]") == 4
