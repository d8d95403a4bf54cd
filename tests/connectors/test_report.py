"""`--report`: what the page says, against plain definitions, and how a real browser takes it."""

import json
import os
import re
import shutil
import warnings
from collections import defaultdict
from html.parser import HTMLParser

import matplotlib
import numpy as np
import pytest
from running import run
from selenium import webdriver

import streamcore
from streamcore.connectors.output.charts import flatten

MARKUP = "<script>document.title='ran'</script><img src=missing.png> &amp; {{ 7 * 7 }}"
RANDOM = np.random.default_rng(0)
CLOUD = RANDOM.normal(size=(400, 5)) + 6 * RANDOM.integers(2, size=(400, 5))
SETS = [RANDOM.integers(500, size=RANDOM.integers(3, 20)).tolist() for _ in range(400)]
EDGES = "".join(f"{a} {b}\n" for a, b in RANDOM.integers(100, size=(400, 2)))


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.path, self.html = path, path.read_text("utf-8")
        self.tags, self.rows, self._texts, self._section, self._cell = [], [], defaultdict(str), None, False
        self.feed(self.html)
        header, *rows = self.rows or [[]]
        self.columns = {name.split()[0]: [row[i] for row in rows] for i, name in enumerate(header) if name}

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        if tag == "section":
            self._section = dict(attributes)["id"]
        elif tag == "tr":
            self.rows.append([])
        elif tag in ("td", "th"):
            self.rows[-1].append("")
            self._cell = True

    def handle_endtag(self, tag):
        self._cell &= tag not in ("td", "th")

    def handle_data(self, data):
        self._texts[self._section] += data
        if self._cell:
            self.rows[-1][-1] += data

    def __getitem__(self, section):
        """A section's text. None is what stands above the first."""
        return " ".join(self._texts[section].split())

    def figure(self, section):
        return float(re.search(rf'id="{section}".*?<strong>(.*?)<', self.html, re.S)[1].replace(",", ""))

    def numbers(self, column):
        return [float(cell.replace(",", "")) for cell in self.columns[column]]


@pytest.fixture
def report(tmp_path):
    def make(name, data, *arguments):
        source, path = tmp_path / name, tmp_path / "report.html"
        np.save(source, data) if name.endswith(".npy") else source.write_text(data, "utf-8")
        result = run("select", source, *arguments, "--json", "--report", path).result
        return Page(path), result

    return make


def lines(sets):
    return "".join(" ".join(map(str, members)) + "\n" for members in sets)


def table():
    rows = (
        {"text": lines([members]), "at": at.tolist(), "cost": 1 + i % 3, "kind": i % 4, "merit": i % 7}
        for i, (members, at) in enumerate(zip(SETS, CLOUD, strict=True))
    )
    return "".join(json.dumps(row) + "\n" for row in rows)


def test_the_table_and_the_certificate_are_the_results(report):
    page, result = report("a.dat", lines(SETS), "-k", 12, "--certify")
    chosen = [SETS[i] for i in result["ids"]]
    assert page.numbers("id") == result["ids"]
    assert page.numbers("gain") == result["gains"]
    assert page.numbers("total") == [len(set().union(*chosen[: i + 1])) for i in range(12)]
    assert page.columns["record"] == lines(chosen).splitlines()
    share = float(re.search(r"≥ ([\d.]+)%", page["quality"])[1])
    assert 0 <= 100 * result["value"] / result["upper_bound"] - share < 0.1
    assert "upper bound" in page["curves"] and "random items" in page["curves"]
    assert not page["picture"]


def test_the_random_sample_is_of_equal_size(report):
    # Ten sets of 50 among thousands of 3, all disjoint: ten random ones cover 30.
    sets = [range(100 * i, 100 * i + (3 if i % 2000 else 50)) for i in range(20_000)]
    page, _ = report("a.dat", lines(sets), "-k", 10)
    assert (page.figure("picked"), page.figure("chance")) == (500, 30)
    assert "only the first pick to do as well" in page["chance"]
    assert "comes with the first 9 picks" in page["curves"]
    assert "in expectation, assuming items arrive in random order" in page["quality"]


def test_exemplars_show_the_loss_after_each_pick(report):
    page, result = report("a.npy", CLOUD, "-k", 8)
    distances = ((CLOUD[:, None] - CLOUD[result["ids"]]) ** 2).sum(axis=2)
    losses = np.minimum.accumulate(distances, axis=1).mean(axis=0)
    assert page.numbers("loss") == pytest.approx(losses, rel=1e-3)
    assert page.numbers("weight") == np.bincount(distances.argmin(axis=1)).tolist()
    assert "record" not in page.columns
    assert "principal components of 5 dimensions" in page["picture"]


def test_the_loss_of_random_items_is_their_own(report):
    # Whichever 5 of these 50 corners are taken, the other 45 are at a squared distance of 2.
    page, _ = report("a.npy", np.eye(50), "-k", 5)
    assert page.figure("chance") == page.figure("picked") == 1.8


@pytest.mark.parametrize(
    ("name", "data", "arguments", "section", "phrase"),
    [
        ("a.dat", lines(SETS), "-k 1", None, "1 pick from 400 items"),
        ("a.dat", "1 2 3\n" * 9, "-k 4", None, "the last 3 picks add nothing"),
        ("a.dat", lines(SETS), "-k 5 --objective features", "run", "concave = sqrt"),
        ("a.edges", EDGES, "-k 5 --format edges", "picked", "Higher is better"),
        ("a.edges", EDGES, "-k 90 --format edges --objective cut", None, "no other item raises"),
        ("a.npy", CLOUD, "-k 1", "picture", "among 400 sampled items"),
        ("a.npy", CLOUD, "-k 400", "picked", "picks 0 The mean"),
        ("a.npy", CLOUD[:1], "-k 3", "picture", "all the same"),
        ("a.npy", CLOUD[:, :1], "-k 5", "picture", "Each item is one number"),
        ("a.npy", CLOUD[:, :2], "-k 5", "picture", "The first number runs across"),
        ("a.npy", np.ones((50, 4)), "-k 5", "picture", "all the same"),
        ("a.npy", CLOUD * 1e100, "-k 5", "picture", "principal components"),
        ("a.npy", CLOUD, "-k 5 --param metric=cosine", "picture", "all brought to length 1"),
        ("a.npy", CLOUD, "-k 5 --objective logdet --scale standard", "picture", "all scaled"),
        ("a.npy", abs(CLOUD), "-k 5 --objective features", "picture", "among 400 sampled items"),
        ("a.csv", "$x,<y>\n1,2\n3,5\n4,4\n", "-k 2", "picture", "“$x” runs across and “<y>” up"),
        ("a.jsonl", table(), "-k 5 --mix 1:coverage:text --mix 2:exemplars:at", "run", "2 × (exemplars"),
        ("a.jsonl", table(), "-k 5 --column at --score-column merit", "curves", "compare differences"),
        ("a.jsonl", table(), "--column at --group-column kind --per-group 2", "run", "at most 2 for each"),
    ],
    ids=lambda value: value if isinstance(value, str) and value.startswith("-") else "",
)
def test_every_kind_of_selection_has_a_page(report, name, data, arguments, section, phrase):
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        page, result = report(name, data, *arguments.split())
    assert phrase in page[section]
    assert page.numbers("id") == result["ids"]
    assert not re.search(r"\b(nan|inf)\b", page.html)


def test_costs_are_listed(report):
    page, result = report("a.jsonl", table(), "--column", "text", "--cost-column", "cost", "--budget", 9)
    assert page.numbers("cost") == [1 + i % 3 for i in result["ids"]]
    assert "of a budget of 9" in page["run"] and "not held to the budget" in page["chance"]


def test_picks_that_were_all_had_already_leave_a_page_without_any(report, tmp_path):
    page, result = report("a.dat", "1 2 3\n4 5 6\n", "-k", 2, "--initial", tmp_path / "a.dat")
    assert result["ids"] == [] and "0 picks from 2 items" in page[None]


def test_ten_thousand_picks_make_a_page_of_modest_size(report):
    page, _ = report(
        "a.npy", np.random.default_rng(1).random((12_000, 3)), "-k", 10_000, "--finish", "greedy"
    )
    assert "first 1,000; the command's output has all 10,000" in page["picks"]
    assert len(page.columns["id"]) == 1000 and len(page.html) < 2**20


def test_long_records_are_shortened_and_control_characters_shown(report):
    page, _ = report("a.txt", "long " * 5000 + "enough to win\nturned \u202e around\n", "-k", 2)
    assert page.columns["record"] == ["long " * 36 + "…", "turned \\u202e around"]


def test_merged_states_have_a_page(tmp_path):
    for half in (0, 1):
        (tmp_path / f"{half}.dat").write_text(lines(SETS[half::2]))
        run("select", tmp_path / f"{half}.dat", "-k", 6, "--save", tmp_path / f"{half}.state")
    merged = run("merge", *sorted(tmp_path.glob("*.state")), "--json", "--report", tmp_path / "r.html").result
    page = Page(tmp_path / "r.html")
    assert 0 < page.figure("chance") < page.figure("picked") == merged["value"]
    assert "No theorem covers merged streams" in page["quality"]


@pytest.mark.parametrize(("items", "objective"), [(CLOUD, "logdet"), (SETS, "coverage")])
def test_a_state_from_python_has_no_layout_and_no_random_sample(tmp_path, items, objective):
    selector = streamcore.Selector(k=4, objective=objective)
    selector.update(items)
    (tmp_path / "a.state").write_bytes(selector.to_bytes())
    assert run("merge", tmp_path / "a.state", "--report", tmp_path / "r.html").status == 0
    page = Page(tmp_path / "r.html")
    assert page.numbers("id") == selector.result().ids
    assert "Not kept" in page["chance"] and "Python data" in page["run"]


def test_the_page_neither_follows_nor_changes_matplotlibs_settings(report):
    plain, _ = report("a.npy", CLOUD, "-k", 5)
    with matplotlib.rc_context({"text.usetex": True, "axes.facecolor": "black"}):
        before = matplotlib.rcParams.copy()
        assert report("a.npy", CLOUD, "-k", 5)[0].html == plain.html
        assert matplotlib.rcParams.copy() == before


def test_the_picture_is_of_the_principal_components():
    points = np.random.default_rng(2).normal(size=(300, 40)) * 0.8 ** np.arange(40) + 100
    left, lengths, _ = np.linalg.svd(points - points.mean(axis=0))
    plane = flatten(points[:10], points[10:])
    drawn = np.concatenate([plane.picks, plane.others])
    assert abs(left[:, :2].T @ drawn) / np.linalg.norm(drawn, axis=0) == pytest.approx(np.eye(2), abs=1e-6)
    assert plane.spread == pytest.approx(np.sum(lengths[:2] ** 2) / np.sum(lengths**2))


def test_the_page_needs_nothing_else_and_markup_stays_text(report, tmp_path):
    rows = "".join(f"{MARKUP}{i},{i},{i * i % 7}\n" for i in range(30))
    page, _ = report("a.csv", "<i>name,<u>x,y\n" + rows, "-k", 5, "--id-column", "<i>name")
    assert all(record.startswith(MARKUP) for record in page.columns["record"])
    assert not {"script", "img", "i", "u"} & {tag for tag, _ in page.tags}
    links = [
        value for _, found in page.tags for name, value in found.items() if name.endswith(("href", "src"))
    ]
    assert all(link.startswith(("#", "data:")) for link in links)
    assert any(found.get("content", "").startswith("default-src 'none'") for _, found in page.tags)

    browser = chromium(tmp_path / "profile")
    if browser is None:
        warnings.warn(
            "THE REPORT WAS NOT OPENED IN A BROWSER: put chromium and chromedriver on PATH.", stacklevel=1
        )
        return
    with browser:
        # A page with the same markup unescaped shows that the checks below can fail.
        (tmp_path / "unsafe.html").write_text(MARKUP)
        errors, requests = visit(browser, tmp_path / "unsafe.html")
        assert errors and (tmp_path / "missing.png").as_uri() in requests and browser.title == "ran"

        assert visit(browser, page.path) == ([], [page.path.as_uri()])
        assert browser.title.startswith("5 picks from 30 items")
        assert browser.find_element("css selector", "td.record").text.startswith(MARKUP)
        assert [svg.size["height"] > 200 for svg in browser.find_elements("css selector", "svg")] == [
            True
        ] * 2
        browser.set_window_size(500, 900)
        assert browser.execute_script("return document.documentElement.scrollWidth <= innerWidth")


def chromium(profile):
    binary, driver = (
        shutil.which("chromium") or shutil.which("chromium-browser"),
        shutil.which("chromedriver"),
    )
    if not (binary and driver):
        return None
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    flags = ["headless", "no-first-run", "window-size=1200,900", f"user-data-dir={profile}"]
    flags += [
        f"disable-{name}" for name in ("gpu", "quic", "background-networking", "component-update", "sync")
    ]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("no-sandbox")  # Chromium does not start as root without it.
    for flag in flags:
        options.add_argument(f"--{flag}")
    return webdriver.Chrome(options, webdriver.ChromeService(driver))


def visit(browser, path):
    """What the page wrote to the console, and the addresses that it asked for."""
    browser.get(path.as_uri())
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    asked = [event["params"] for event in events if event["method"] == "Network.requestWillBeSent"]
    requests = [found["request"]["url"] for found in asked if found["documentURL"] == path.as_uri()]
    return browser.get_log("browser"), [url for url in requests if not url.startswith("data:")]
