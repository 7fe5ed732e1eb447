"""The status page, served by the real agent to headless Chromium."""

import re
import shutil
import socket

import pytest
from fake_supply import supply_agent, write_supply
from playwright.sync_api import expect, sync_playwright

expect.set_options(timeout=30_000)

MARKUP = '</script><img src=x onerror="window.hacked=1"><!--/*JS*/'


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium")
    assert chromium, "chromium is not installed"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture
def page(browser):
    """Fails the test on a script error, or on anything that the page's security policy blocks."""
    with browser.new_context() as context:
        page = context.new_page()
        errors = []
        page.on("pageerror", lambda error: errors.append(error))
        page.on("console", lambda line: "Security Policy" in line.text and errors.append(line.text))
        yield page
        page.unroute_all(behavior="ignoreErrors")
        assert errors == []


@pytest.fixture(scope="module")
def demo(module_lab):
    return module_lab.demo()


def card(page, name):
    return page.get_by_role("article", name=name, exact=True)


def figure(card, name):
    return card.locator(f"dt:text-is('{name}') + dd")


def show(page, demo, node="shed-pi", **fields):
    """Opens the page, and answers its updates with one device that has `fields`."""
    status = page.request.get(demo.url, headers={"Accept": "application/json"}).json()
    assert fields.keys() <= status["devices"][0].keys()
    device = dict.fromkeys(status["devices"][0]) | {"device": "it", "up": True, "history": []}
    status |= {"node": node, "devices": [device | fields], "outages": []}
    page.goto(demo.url)
    page.route("**", lambda route: route.fulfill(json=status))
    page.evaluate("document.dispatchEvent(new Event('visibilitychange'))")
    expect(page.get_by_role("article")).to_have_count(1)
    return page.get_by_role("article")


def test_the_demo_shows_an_outage_on_devices_labelled_as_emulated(page, demo):
    page.goto(demo.url)
    expect(page.get_by_role("heading", level=1)).to_contain_text(socket.gethostname())
    for name in ["ups", "pack", "sensor", "satellite"]:
        expect(card(page, name).get_by_text("Emulated")).to_be_visible()
    expect(card(page, "ups").get_by_text("On battery")).to_be_visible()
    expect(card(page, "ups").get_by_role("img", name=re.compile("Charge from"))).to_be_visible()
    expect(figure(card(page, "satellite"), "Cells")).to_have_text(
        re.compile(r"[\d.]+.V · [\d.]+.V")
    )


def test_it_follows_the_battery_without_a_reload(page, lab, tmp_path):
    supply = write_supply(tmp_path / "BAT0", "Discharging", 21, current_now=-512_000)
    page.goto(supply_agent(lab, laptop=supply).url)
    laptop = card(page, "laptop")
    expect(laptop.locator(".charge")).to_have_text("21%")
    expect(figure(laptop, "Voltage")).to_have_text("3.80 V")
    expect(figure(laptop, "Current")).to_have_text("−512 mA")
    expect(laptop.get_by_text("Emulated")).to_be_hidden()
    page.evaluate("window.notReloaded = true")

    write_supply(supply, "Charging", 22, current_now=1_500_000)
    expect(laptop.locator(".charge")).to_have_text("22%")
    expect(laptop.locator(".state")).to_have_text("Charging")
    expect(figure(laptop, "Current")).to_have_text("1.50 A")
    assert page.evaluate("window.notReloaded")


def test_a_fault_shows_its_cause_as_text_and_clears_by_itself(page, lab, tmp_path):
    missing = tmp_path / "<!--<script><b>BAT1"
    agent = supply_agent(lab, good=write_supply(tmp_path / "BAT0", "Full", 100), bad=missing)
    agent.wait_for_log(missing.name)
    page.goto(agent.url)
    expect(card(page, "bad").locator(".fault")).to_contain_text(str(missing))
    expect(card(page, "bad").locator(".charge")).to_have_text("–")
    expect(card(page, "good").locator(".charge")).to_have_text("100%")
    expect(page.get_by_role("status")).to_contain_text("1 of 2 devices cannot be read.")

    write_supply(missing, "Full", 99)
    expect(card(page, "bad").locator(".charge")).to_have_text("99%")
    expect(card(page, "bad").locator(".fault")).to_be_hidden()


@pytest.mark.parametrize(("stop", "resume"), [("kill", "start"), ("freeze", "thaw")])
def test_it_says_when_the_agent_does_not_answer(page, lab, stop, resume):
    agent = lab.demo()
    page.goto(agent.url)
    getattr(agent, stop)()
    expect(page.get_by_role("alert")).to_contain_text("The agent is not answering")
    expect(page.get_by_role("status")).to_have_text("Offline.")
    expect(page).to_have_title(re.compile("^Offline"))
    getattr(agent, resume)()
    expect(page.get_by_role("alert")).to_be_hidden()


def test_silence_shows_within_three_seconds_of_the_page_clock(page, demo):
    page.clock.install(time=0)
    page.clock.pause_at(1)
    page.add_init_script("window.fetch = () => new Promise(() => {});")
    page.goto(demo.url)
    page.clock.run_for(1000)
    assert page.get_by_role("status").inner_text() != "Offline."
    page.clock.run_for(2000)
    assert page.get_by_role("status").inner_text() == "Offline."


def test_on_a_phone_the_first_screen_answers_the_owners_questions(page, lab):
    agent = lab.agent("""
        devices:
          - name: ups
            board: x1202
            interval: 50ms
            host_power: {watts: 5}
            battery: {capacity_mah: 6000}
            emulate: {speed: 120, mains_for: 12m, outage_for: 20m}
        shutdown: {below_percent: 5, command: ['true']}
        """)
    page.set_viewport_size({"width": 360, "height": 640})
    page.goto(agent.url)
    summary, outages = page.get_by_role("status"), page.locator("#outages li")
    expect(summary).to_have_text(
        re.compile(r"^On battery for .+ About .+ left\. Shutdown is armed")
    )
    for detail in ["Time left: at least", "Shutdown in about"]:
        expect(page.get_by_text(detail)).to_be_in_viewport(ratio=1)
    expect(outages.first).to_contain_text("Not over yet")

    expect(summary).to_have_text(re.compile(r"^On mains\. Would last about \d h.* is armed"))
    expect(outages.last).to_contain_text(re.compile(r"20 min.*\d+% to \d+%.*Mains returned"))
    expect(outages.first).to_be_in_viewport(ratio=1)


def test_names_are_text_and_never_markup(page, demo):
    it = show(page, demo, node=MARKUP, device=MARKUP, board=MARKUP, fault=MARKUP, flags=[MARKUP])
    expect(it.get_by_text(MARKUP, exact=True)).to_have_count(4)
    expect(page.locator("#node")).to_have_text(MARKUP)
    expect(page.locator("img")).to_have_count(0)


def test_it_asks_for_nothing_but_itself_even_behind_a_proxy(page, demo):
    asked = []

    def proxy(route):
        asked.append(route.request.url)
        path = route.request.url.removeprefix(demo.url + "/behind/proxy")
        route.fulfill(response=route.fetch(url=demo.url + path) if path[0] == "/" else None)

    page.route("**", proxy)
    page.goto(demo.url + "/behind/proxy/")
    with page.expect_response(lambda response: response.request.resource_type == "fetch") as update:
        pass
    assert update.value.json()["node"] == socket.gethostname()
    assert set(asked) == {demo.url + "/behind/proxy/"}
    page.get_by_role("link", name="metrics").click()
    expect(page.locator("body")).to_contain_text("gaugewatch_up")


def test_a_hidden_page_rests_and_catches_up_when_shown(page, demo):
    page.clock.install()
    page.add_init_script("""
        window.isHidden = true;
        window.fetches = 0;
        Object.defineProperty(document, "hidden", { get: () => isHidden });
        window.fetch = () => new Promise(() => fetches++);
    """)
    page.goto(demo.url)
    page.clock.run_for(60_000)
    assert page.evaluate("fetches") == 0
    page.evaluate("isHidden = false; document.dispatchEvent(new Event('visibilitychange'))")
    assert page.evaluate("fetches") == 1


@pytest.mark.parametrize("width", [320, 390, 768, 1280])
def test_nothing_scrolls_sideways(page, demo, width):
    overflow = "document.documentElement.scrollWidth - document.documentElement.clientWidth"
    page.set_viewport_size({"width": width, "height": 800})
    page.goto(demo.url)
    assert page.evaluate(overflow) == 0
    word = "w" * 200
    show(page, demo, node=word, device=word, fault=word, flags=[word], cell_voltages_v=[3.7] * 16)
    assert page.evaluate(overflow) == 0


def test_the_theme_follows_the_system(page, demo):
    page.goto(demo.url)
    for scheme, background in [("light", "rgb(243, 245, 247)"), ("dark", "rgb(14, 17, 22)")]:
        page.emulate_media(color_scheme=scheme)
        expect(page.locator("body")).to_have_css("background-color", background)


@pytest.mark.parametrize(("percent", "tone"), [(0, "bad"), (30, "warn"), (80, "good")])
def test_the_icon_is_filled_and_coloured_by_level(page, demo, percent, tone):
    it = show(page, demo, soc_percent=percent)
    expect(it.locator(".charge")).to_have_text(f"{percent}%")
    expect(it).to_have_attribute("data-tone", tone)
    assert float(it.locator(".level").get_attribute("width")) == pytest.approx(0.71 * percent)


@pytest.mark.parametrize(
    ("seconds", "text"),
    [(0, "0 s"), (59.6, "1 min"), (3590, "1 h"), (4980, "1 h 23 min"), (270_000, "3 d 3 h")],
)
def test_time_left_is_rounded_to_two_units(page, demo, seconds, text):
    expect(show(page, demo, time_to_empty_s=seconds).locator(".time-left")).to_have_text(
        f"{text} left"
    )


def test_an_unknown_value_is_a_dash_and_a_tiny_one_is_not_minus_zero(page, demo):
    it = show(page, demo, sag_v=0, current_a=-0.00001)
    expect(figure(it, "Voltage")).to_have_text("–")
    expect(figure(it, "Sag")).to_have_text("0 mV")
    expect(figure(it, "Current")).to_have_text("0.0 mA")


def test_a_chart_does_not_bridge_a_time_without_readings(page, demo):
    history = [[40, 90, None], [30, 88, None], [20, None, None], [10, 82, None], [0, 80, None]]
    line = show(page, demo, history=history).locator(".line")
    expect(line).to_have_count(1)
    assert line.get_attribute("d").count("M") == 2
