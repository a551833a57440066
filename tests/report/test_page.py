import pytest
from selenium.webdriver import ActionChains

from peerwatt.report import write_report
from tests.browser import DESKTOP, PHONE, chromium
from tests.report.support import MARKUP, write_home, write_street
from tests.support import make_terms, wait_until

TIME = "Time in Australia/Sydney"


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


def series(browser, chart):
    return [(trace["name"], trace["y"]) for trace in browser.traces(chart) if "name" in trace]


@pytest.mark.parametrize("width", [PHONE, DESKTOP])
def test_a_community(browser, tmp_path, width):
    (tmp_path / "convergence.csv").write_text("round,imbalance_kw,trade_change_kw,price_change\n1,2,1,0\n2,.1,.2,.3\n")
    browser.open(write_report(write_street(tmp_path)).as_uri(), width)
    assert browser.axes() == {
        "power": [TIME, "Power, kW", "linear"],
        "savings": ["Homes, by rank", "Saving, tariff's money", "linear"],
        "prices": [TIME, "Price per kWh", "linear"],
        "matrix": ["Buyer", "Seller", "linear"],
        "plan": [TIME, "Power, kW", "linear"],
        "stored": [TIME, "Stored at slot's end, kWh", "linear"],
        "partners": ["Energy, kWh", "", "linear"],
        "imbalance_kw": ["Round", "Imbalance, kW", "log"],
        "trade_change_kw": ["Round", "Trade change, kW", "log"],
        "price_change": ["Round", "Price change per kWh", "log"],
    }
    assert browser.text("#power .xtick text") == "10:00"
    assert browser.traces("savings")[0]["y"] == [22, 16, -1]
    assert browser.traces("matrix")[0]["z"] == [[None, 0.5, 1.5], [None] * 3, [None] * 3]
    assert browser.text("#home-name") == "Home sunny"
    assert series(browser, "plan") == [
        ("PV", [4, None]),
        ("Battery", [None, 1]),
        ("Battery", [-1, None]),
        ("Peers", [-3, -1]),
        ("Load", [0, 0]),
    ]

    browser.find("a[href='#home=tower']").click()
    wait_until(lambda: browser.text("#home-name") == "Home tower")  # hashchange comes after the click has returned
    assert series(browser, "plan") == [("Peers", [1, None]), ("Grid", [None, 2]), ("Load", [1, 2])]
    assert browser.text("#bill .total") == "Bill 13.00 12.00"
    assert MARKUP in browser.text("#problems")
    assert browser.value("document.images.length + performance.getEntriesByType('resource').length") == 0
    browser.assert_sound()


def test_one_home_with_a_long_name_and_no_trades(browser, tmp_path):
    write_home(tmp_path, "W" * 64, make_terms(), {}, load_kw=1, grid_kw=3, ev_charge_kw=2, ev_soc_kwh=9)
    browser.open(write_report(tmp_path).as_uri(), PHONE)
    assert set(browser.axes()) == {"prices", "plan", "stored"}
    assert series(browser, "plan") == [("Car", [-2]), ("Grid", [3]), ("Load", [1])]
    assert browser.text("#partners-hint") == "It traded with no one."
    browser.assert_sound()


@pytest.mark.long
def test_a_large_community_is_grouped_and_opens_down_to_pairs(browser, tmp_path):
    ids, terms = [f"{number:03}" for number in range(200)], make_terms()
    for number, id in enumerate(ids):
        deals = {ids[-1 - number]: (99.5 - number, 20)}
        write_home(tmp_path / "homes" / id, id, terms, deals)
    browser.open(write_report(tmp_path).as_uri() + "#home=150", PHONE)
    assert browser.text("#home-name") == "Home 150"
    cells = browser.traces("matrix")[0]["z"]
    assert (len(cells), sum(kwh or 0 for row in cells for kwh in row)) == (25, 5000)

    browser.value("byId('matrix').scrollIntoView()")
    area = browser.find("#matrix .nsewdrag")
    corner = area.size["width"] // 2 - 4, 4 - area.size["height"] // 2
    ActionChains(browser.driver).move_to_element_with_offset(area, *corner).perform()
    # Plotly gives a click to the cell last hovered over, and puts off a hover that closely follows another.
    wait_until(lambda: browser.value("byId('matrix')._hoverdata?.some(({x, y}) => x === 24 && y === 0)"))
    ActionChains(browser.driver).click().perform()
    wait_until(browser.find("#whole").is_displayed)
    opened = browser.traces("matrix")[0]
    assert (opened["text"][0][-1], opened["z"][0][-1]) == ("000 → 199", 99.5)
    browser.assert_sound()
