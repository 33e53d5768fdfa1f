"""The page of a real run: its markup, and what a browser makes of it."""

import json
import os
import shutil
import subprocess
import threading
from functools import partial
from html.parser import HTMLParser
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pandas as pd
import pytest

import fcscore

HOSTILE = "</svg></title><script>alert(1)</script><img src=x onerror='1'>\"&amp;"

# Loads the page in frames of two widths, and writes down what is in them.
PROBE = """<link rel="icon" href="data:,"><pre></pre>
<iframe src="index.html" width="1200"></iframe><iframe src="index.html" width="340"></iframe>
<script>onload = () => { document.querySelector("pre").textContent = JSON.stringify(
  [...document.querySelectorAll("iframe")].map(({contentWindow: view, contentDocument: page}) => ({
    text: page.body.innerText,
    sections: [...page.querySelectorAll("section")].map(section => section.id),
    fetched: view.performance.getEntriesByType("resource").map(entry => entry.name),
    overflowing: [page.documentElement, ...page.querySelectorAll(".card, .scorecard td")]
      .filter(box => box.scrollWidth > box.clientWidth + 1).map(box => box.innerText),
    charts: [...page.querySelectorAll("svg[role=img]")].map(svg => svg.clientWidth),
  })))}</script>"""


class Parsed(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.attributes, self.texts = set(), set(), []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes.update(attributes)

    def handle_data(self, data):
        self.texts.append((self.lasttag, data))


def run(folder, config):
    (folder / "job.toml").write_text(f'output = "out"\n{config}', encoding="utf-8")
    return fcscore.run(folder / "job.toml")


def browse(output, profile):
    """What Chromium finds at each width, and the paths that it asks a local server for."""
    names = ("chromium", "chromium-browser", "google-chrome")
    if (browser := next(filter(None, map(shutil.which, names)), None)) is None:
        pytest.skip("there is no chromium on PATH")
    (output / "probe.html").write_text(PROBE)
    asked = set()

    class Handler(SimpleHTTPRequestHandler):
        def log_message(self, *_):
            asked.add(self.path)

    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
    flags += ["--disable-background-networking", "--disable-component-update", "--no-proxy-server"]
    flags += [f"--user-data-dir={profile}", "--dump-dom", *["--no-sandbox"] * (os.geteuid() == 0)]
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=output)) as server:
        threading.Thread(target=server.serve_forever).start()
        try:
            address = f"http://127.0.0.1:{server.server_port}/probe.html"
            ran = subprocess.run(
                [browser, *flags, address], capture_output=True, timeout=120, check=True
            )
        finally:
            server.shutdown()
    return json.loads(
        next(text for tag, text in Parsed(ran.stdout.decode()).texts if tag == "pre")
    ), asked


def check_in_browser(folder, sections, phrases):
    views, asked = browse(folder / "out", folder / "profile")
    assert asked == {"/probe.html", "/index.html"}
    assert len(views) == 2
    for view in views:
        assert (view["fetched"], view["overflowing"], view["sections"]) == ([], [], sections)
        assert min(view["charts"]) > 200
        for phrase in phrases:
            assert phrase in view["text"]


@pytest.mark.slow
def test_a_browser_shows_the_example_and_fetches_nothing(tmp_path, samples):
    example = (samples.parent / "configs/nightly.toml").read_text()
    run(tmp_path, example.replace("\noutput =", "\n# ").replace("../sample_data", str(samples)))
    sections = [
        "scorecard",
        "lead",
        "cumulative",
        "calibration",
        "reliability",
        "events",
        "coverage",
    ]
    check_in_browser(tmp_path, sections, ["better than the baseline ensemble", "Ashford", "▲"])


@pytest.mark.slow
def test_a_browser_shows_innsbrucks_ensemble_as_worse_and_miscalibrated(tmp_path, shared_data):
    data = shared_data / "innsbruck"
    models = "".join(
        f'models.{name} = {{ path = "{data}/{name}.csv", family = "{name}" }}\n'
        for name in ("cnorm", "clogis", "ct")
    )
    run(
        tmp_path,
        f'{models}models.ensemble = "{data}/ensemble.csv"\nobservations = "{data}/obs.csv"',
    )
    # 1.321 against 0.876, as published.
    phrases = [
        "ensemble is worse than the baseline cnorm by 50.8%",
        "Clearly miscalibrated: too high",
        "▼",
    ]
    check_in_browser(tmp_path, ["scorecard", "cumulative", "calibration", "coverage"], phrases)


@pytest.mark.filterwarnings("ignore::fcscore.FcscoreWarning")
def test_users_text_stays_text_and_many_groups_are_cut_short(tmp_path):
    rng = np.random.default_rng(0)
    days = pd.date_range("2024-01-01", periods=10)
    stations = [f"{HOSTILE}{number}" for number in range(60)]
    index = pd.MultiIndex.from_product([[HOSTILE, "b\u202e\x07"], days, stations, [HOSTILE]])
    frame = pd.DataFrame({"forecast": rng.normal(size=len(index)), "obs": 0.5}, index)
    frame.rename_axis(["model", "date", "<i>", "lead"]).to_csv(tmp_path / "f.csv")
    quoted = json.dumps(HOSTILE)
    result = run(
        tmp_path,
        f'title = {quoted}\nforecasts = "f.csv"\ngroups = "<i>"\n'
        f'scores.{quoted}.score = "ae"\ngates.min_cases = 1000',
    )
    html = (result.output / "index.html").read_text(encoding="utf-8")
    page = Parsed(html)
    assert not page.tags & {"script", "img", "i", "iframe"}
    assert not [name for name, _ in page.attributes if name.startswith("on") or name == "src"]
    assert {value for name, value in page.attributes if name == "href"} == {
        "data:,",
        "history.html",
    }
    assert "url(" not in html
    assert "\u202e" not in html
    assert {("title", HOSTILE), ("h1", HOSTILE), ("th", "<i>: the best and worst 40 of 60")} <= set(
        page.texts
    )


def test_one_model_alone_gets_a_page_without_a_scorecard(tmp_path):
    (tmp_path / "f.csv").write_text("forecast,obs\n1,2\n1,3\n1,4\n")
    result = run(tmp_path, 'models.only = "f.csv"')
    assert result.verdict == "only has a mean crps of 2.00 on 3 cases."
    assert 'id="scorecard"' not in (result.output / "index.html").read_text(encoding="utf-8")
