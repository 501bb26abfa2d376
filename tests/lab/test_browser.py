"""The page in Chromium. The tests wait for what they expect, and never for a length of time."""

import re

import pytest
from playwright.sync_api import expect

from tests.lab.support import BROWSER, PATIENCE, running_browser

pytestmark = pytest.mark.skipif(BROWSER is None, reason="no Chromium is on the path")
expect.set_options(timeout=1000 * PATIENCE)


@pytest.fixture(scope="module")
def browser():
    with running_browser() as browser:
        yield browser


@pytest.fixture
def page(browser, address):
    """Every test also checks that the page stays within its origin, and that no script fails."""
    page = browser.new_page(viewport={"width": 1440, "height": 900})
    page.set_default_timeout(1000 * PATIENCE)
    requested, failures = [], []
    page.on("request", lambda request: requested.append(request.url))
    page.on("websocket", lambda socket: requested.append(socket.url.replace("ws:", "http:")))
    page.on("pageerror", lambda error: failures.append(error))
    # A request that the security policy blocks is logged, too.
    page.on("console", lambda message: message.type == "error" and failures.append(message.text))
    page.goto(address)
    expect(page.locator(".objective")).to_have_text("1")
    yield page
    page.close()
    assert requested and not [url for url in requested if not url.startswith((address, "data:"))]
    assert not failures


def write(page, text):
    page.locator(".cm-content").click()
    page.keyboard.press("ControlOrMeta+a")
    page.keyboard.insert_text(text)


def press(page, name):
    page.get_by_role("button", name=name, exact=True).last.click()


def number(page, name):
    return page.locator(f".dial[data-name={name}] input")


def test_a_slider_moves_the_answer_and_the_multiplier(page):
    box = page.locator(".dial .q-slider").bounding_box()
    page.mouse.move(box["x"] + 0.3 * box["width"], box["y"] + box["height"] / 2)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] + 20, box["y"] + box["height"] / 2, steps=8)
    page.mouse.up()
    expect(number(page, "centre")).to_have_value("10")
    expect(page.locator(".objective")).to_have_text("64")
    expect(page.locator(".conditions tr", has_text=re.compile("^capactive"))).to_contain_text("-16")
    number(page, "centre").fill("-64/2")  # beyond the slider's end
    page.keyboard.press("Enter")
    expect(page.locator(".objective")).to_have_text("900")
    page.locator(".cm-line", has_text="x >= -2").click()
    page.keyboard.type("2")
    expect(page.locator(".objective")).to_have_text("100")  # the slider kept its place
    press(page, "Back to the model's value")
    expect(page.locator(".objective")).to_have_text("1")


def test_a_click_sets_the_start_and_the_iterates_can_be_stepped(page):
    across = page.locator(".scenery text[text-anchor=middle]", has_text="−1").bounding_box()
    up = page.locator(".scenery text[text-anchor=end]", has_text="−1").bounding_box()
    page.mouse.click(across["x"] + across["width"] / 2, up["y"] + up["height"] / 2)
    expect(page.locator(".projected")).to_be_attached()
    page.locator(".stepper .q-slider").click(position={"x": 1, "y": 10})
    expect(page.locator(".caption")).to_contain_text("step 0")
    start = re.search(r"\((\S+), (\S+)\)", page.locator(".caption").inner_text()).groups()
    assert [float(each) for each in start] == pytest.approx([-1, -1], abs=0.05)
    press(page, "Next step")
    expect(page.locator(".caption")).to_contain_text("step 1")
    before = page.locator(".scenery").inner_text()
    press(page, "Zoom out")
    expect(page.locator(".scenery")).not_to_have_text(before, use_inner_text=True)


def test_the_explanation_and_the_methods(page):
    expect(page.locator(".typeset math").first).to_contain_text("minimize")
    page.get_by_role("tab", name="Explanation").click()
    expect(page.locator(".explanation")).to_contain_text("box")
    page.get_by_role("tab", name="Methods side by side").click()
    expect(page.locator(".methods tr", has_text="pgmm")).to_contain_text("optimal")
    expect(page.locator(".methods img")).to_be_visible()
    page.get_by_label("Method", exact=True).first.click()
    page.get_by_role("option", name="clarabel").click()
    expect(page.locator(".remarks")).to_contain_text("clarabel")


def test_mistakes_are_shown_as_typed_and_text_stays_text(page, folder):
    expect(page.locator(".opt-comment-line")).to_have_text("# `${1 + 1}` </script> &lt; {{ 2 }}")
    expect(page.locator(".opt-storage-type").first).to_have_text("param")
    write(page, "# 😀\nvar x, y\nminimize sqr(x)\nsubject to z <= 1")
    expect(page.locator(".opt-mistake")).to_have_text(["sqr", "z"])
    expect(page.locator(".mistake").last).to_contain_text("line 4 z is not declared")
    write(page, 'param c from "../secret.csv"\nvar x\nminimize (x - c)^2')
    expect(page.locator(".mistakes")).to_contain_text("lies outside the folder")
    label = "<img src=x onerror=alert(1)>{{7*7}}"
    (folder / "labels.csv").write_text(f"name,c\n{label},1\nplain,2\n")
    write(page, f'param c[n] from "labels.csv"\nvar x[n]\nminimize sumsq(x - c) + x["{label}"]')
    for place in (".answer", ".scenery", ".conditions"):
        expect(page.locator(place)).to_contain_text(label[:20])
    expect(page.locator(".opt-mistake, .mistake, img[src=x]")).to_have_count(0)


def test_a_long_solve_can_be_cancelled(page):
    endless = "option method = sgp, polish = false, tol = 1e-14, max_iter = 1000000000"
    write(page, f"var x[9000]\nminimize sumsq(diff(diff(x))) + (x[1] - 1)^2 + x[2]^2\n{endless}")
    expect(page.locator(".typeset")).to_contain_text("9000")
    press(page, "Cancel")
    expect(page.locator(".answer")).to_contain_text(re.compile("interrupted|Cancelled"))
    expect(page.locator(".busy")).to_be_hidden()
    expect(page.get_by_role("checkbox", name="Newton steps")).not_to_be_checked()  # as the model has it
    expect(page.locator(".conditions")).to_be_empty()
    press(page, "Solve again")
    expect(page.locator(".busy")).to_be_visible()
    write(page, "var x\nminimize (x - 1)^2 + 5")  # an edit stops it, too
    expect(page.locator(".objective")).to_have_text("5")
    expect(page.get_by_role("checkbox", name="Newton steps")).to_be_checked()


def test_files_are_opened_and_saved_only_as_asked(page, folder):
    def save(name):
        press(page, "Save")
        page.get_by_label("File name").fill(name)
        page.keyboard.press("Enter")

    (folder / "kept.opt").write_text("# kept")
    write(page, "var x\nminimize x^2 + 8")
    save("kept.opt")
    page.locator(".question", has_text="exists already").get_by_text("Cancel").click()
    save("../escaped.opt")
    expect(page.locator(".q-notification")).to_contain_text("lies outside")
    assert (folder / "kept.opt").read_text() == "# kept" and not (folder.parent / "escaped.opt").exists()
    save("kept")
    press(page, "Replace it")
    expect(page.locator(".file-name")).to_have_text("kept.opt")
    assert (folder / "kept.opt").read_text() == "var x\nminimize x^2 + 8"

    page.locator(".cm-content").press_sequentially("1")
    press(page, "Open")
    page.get_by_text("more/deep.opt").click()
    press(page, "Discard them")
    expect(page.locator(".answer")).to_contain_text("x = 7")
    press(page, "Examples")
    page.get_by_text(re.compile(r"^\d+_portfolio.opt")).click()
    expect(page.locator(".answer")).to_contain_text("dual of budget")
    expect(page.locator(".progress img")).to_be_visible()
