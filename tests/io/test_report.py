"""The HTML report and the view in a notebook."""

import base64
import os
import shutil
import subprocess
from html.parser import HTMLParser

import pytest

import hpadapt as hp

TITLE = "</title><script>alert(1)</script> & Wärme"
NAME = '<img src="x">'


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.sources, self.texts = set(), [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


@pytest.fixture(scope="module")
def result():
    boundary = [hp.Dirichlet(0, on="left", label=NAME), hp.Robin(1, lambda x: x, on="right")]
    problem = hp.Problem(source="6*x", boundary=boundary, quantities={NAME: {"flux": NAME}}, title=TITLE)
    return hp.solve(problem, hp.Mesh.interval(0, 1))


@pytest.fixture(scope="module")
def report(result, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    result.write(path)
    return path


def test_the_report_is_self_contained_and_names_stay_text(result, report):
    page = Page(report.read_text(encoding="utf-8"))
    assert (page.texts.count(TITLE), page.tags & {"script", "link"}) == (2, set())
    assert page.texts[page.texts.index(NAME) + 1] == f"{result.quantities[NAME]:.12g}"
    assert f"{result.error_bound:.2e} (guaranteed)" in page.texts
    assert 'source = "6*x"' in "".join(page.texts)
    assert 'value = "<Python function>"' in "".join(page.texts)
    assert [base64.b64decode(source.removeprefix("data:image/png;base64,"))[:4] for source in page.sources] == [
        b"\x89PNG"
    ] * 4


def test_a_notebook_gets_the_figures_and_one_picture(result):
    page = Page(result._repr_html_())
    assert (len(page.sources), "style" in page.tags) == (1, False)
    assert {"converged", NAME} <= set(page.texts)


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_a_browser_reads_the_title_as_text_and_blocks_nothing(report, tmp_path):
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
    flags += " disable-sync enable-logging=stderr dump-dom" + " no-sandbox" * (
        hasattr(os, "geteuid") and not os.geteuid()
    )
    command = ["chromium", *(f"--{flag}" for flag in flags.split()), f"--user-data-dir={tmp_path}", report.as_uri()]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True)
    page = Page(done.stdout)
    assert (page.texts.count(TITLE), len(page.sources), "script" in page.tags) == (2, 4, False)
    assert "Content Security Policy" not in done.stderr
