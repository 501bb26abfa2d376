"""Times the lab's answer to a slider, in Chromium: `python -m benchmarks.lab`."""

from __future__ import annotations

import tempfile
from pathlib import Path

import numpy as np

from tests.lab.support import running_browser, running_lab

_MOVES = 20
_MODELS = {
    "a valley in a disc, with its picture": """param p = 4; var x, y
        minimize (1.2 - x)^2 + p * (y - x^2)^2; subject to x^2 + y^2 <= 1; y >= -0.5""",
    "a linear program, with its picture": """param p = 18; var x, y
        maximize 3 * x + 5 * y; subject to 0 <= x <= 4; 0 <= y <= 6; 3 * x + 2 * y <= p""",
    "a nonconvex equation, with its picture": """param p = 1; var x, y
        minimize (x - 2)^2 + 3 * (y - 1)^2; subject to x^2 + y^2 == p""",
    "a lasso in 50 unknowns": """param p = 2; let A = randn(100, 50), b = randn(100); var x[50]
        minimize sumsq(A @ x - b) + p * norm(x, 1)""",
}
# From the press of an arrow key on the slider to the first frame after the objective has changed.
_WATCH = """() => {
    const objective = () => document.querySelector(".objective").textContent, before = objective();
    window.delay = new Promise((resolve) => addEventListener("keydown", (press) => {
        const look = () => objective() === before ? requestAnimationFrame(look)
            : setTimeout(() => resolve(performance.now() - press.timeStamp));
        look();
    }, { once: true, capture: true }));
}"""


def main() -> None:
    print("| Model | Median | Slowest |\n| --- | --- | --- |")
    with tempfile.TemporaryDirectory() as folder, running_browser() as browser:
        file = Path(folder, "model.opt")
        file.touch()
        with running_lab(file) as address:
            for name, text in _MODELS.items():
                file.write_text(text, encoding="utf-8")
                page = browser.new_page(viewport={"width": 1440, "height": 900})
                page.goto(address)
                page.wait_for_selector(".conditions table")
                page.locator(".dial [tabindex='0']").first.focus()
                delays = []
                for _ in range(_MOVES):
                    page.wait_for_timeout(100)
                    page.evaluate(_WATCH)
                    page.keyboard.press("ArrowRight")
                    delays.append(page.evaluate("window.delay"))
                print(f"| {name} | {np.median(delays):.0f} ms | {max(delays):.0f} ms |", flush=True)
                page.close()


if __name__ == "__main__":
    main()
