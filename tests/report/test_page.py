import html
import json
import os
import re
import shutil
import subprocess

import pytest

from noisyop.report.page import report_files
from noisyop.report.table_files import table_files

PROBE = """<script>onload = () => { document.title = JSON.stringify([...Array(2).keys()].map(at => {
    const view = frames[at], page = view.document, top = x => page.querySelector(x).offsetTop;
    return {
        fits: page.documentElement.scrollWidth <= view.innerWidth,
        tables_fit: [...page.querySelectorAll(".verdicts")].every(
            x => x.offsetWidth <= x.parentElement.offsetWidth),
        opens_on_findings: top(".claims") < 250 && top(".findings") < top("#verdicts")
            && top("#unexpected") < top("#verdicts"),
        plot_before_tables: top(".forest") < top("#verdicts"),
        rows: page.querySelectorAll("#verdict-table .row").length,
        controls: page.querySelectorAll("#control-table .row").length,
        images: [...page.images].filter(x => x.naturalWidth > 0).length,
        downloads: view.performance.getEntriesByType("resource").length,
        description: page.querySelector(".description").textContent,
    };
})); }</script>"""


@pytest.fixture(scope="module")
def page(summaries):
    return report_files(summaries, [])["report.html"].decode()


def program(*names, in_ci=False):
    found = next(filter(None, map(shutil.which, names)), None)
    if found is None and not (in_ci and os.environ.get("CI")):
        pytest.skip(f"needs {names[0]}")
    return found


def test_the_page_gives_the_choices_and_hypotheses(summaries, page):
    text, summary = html.unescape(page), summaries[0]
    shown = [x.why for x in summary.study.choices] + [x.detail for x in summary.hypotheses]
    assert len(shown) > 6
    assert [each for each in shown if each not in text] == []


def test_the_page_in_a_browser_at_desktop_and_phone_width(page, tmp_path):
    browser = program("chromium", "chromium-browser", "google-chrome", in_ci=True)
    frame = f'<iframe height=800 srcdoc="{html.escape(page)}"'
    both = f"<meta charset=utf-8>{PROBE}{frame} width=1280></iframe>{frame} width=360></iframe>"
    (tmp_path / "both.html").write_text(both, encoding="utf-8")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync dump-dom" + " no-sandbox" * (os.geteuid() == 0)
    command = [browser, *(f"--{x}" for x in flags.split()), f"--user-data-dir={tmp_path}/profile"]
    command.append((tmp_path / "both.html").as_uri())
    dom = subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
    expected = dict.fromkeys(
        ["fits", "tables_fit", "opens_on_findings", "plot_before_tables"], True
    )
    expected |= {"rows": 7, "controls": 1, "images": 1, "downloads": 0}
    expected["description"] = "<b>bold</b> & {{ 7 * 7 }}"
    assert json.loads(html.unescape(re.search("<title>(.*?)</title>", dom)[1])) == [expected] * 2


def test_latex_compiles_the_table_with_awkward_names(summaries, tmp_path):
    table = table_files(summaries)["rates.tex"]
    assert b"f-{}-none" in table  # and not a dash
    (tmp_path / "rates.tex").write_bytes(table)
    (tmp_path / "a.tex").write_text(
        r"\documentclass{article}\usepackage{longtable}\begin{document}\input{rates}\end{document}"
    )
    command = [program("pdflatex"), "-interaction=nonstopmode", "-halt-on-error", "a.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stdout
    assert "Overfull" not in done.stdout
