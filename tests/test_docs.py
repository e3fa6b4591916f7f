"""The examples in the README and the docs run, and say what they claim."""

import re
import shlex
from pathlib import Path

import pandas as pd
import pytest

from fmmd_spark.job import config
from fmmd_spark.job.cli import main
from fmmd_spark.objectives import diversity

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def test_readme_example_prints_what_the_readme_shows(spark, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(blocks("README.md", "python")[0], {})
    printed, shown = (
        re.sub(r"Time .*", "", text) for text in (capsys.readouterr().out, blocks("README.md", "text")[0])
    )
    assert printed == shown


def test_the_guide_s_recipes_run_in_order(spark, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in re.findall(r"```(python|sh)\n(.*?)```", (ROOT / "docs/usage.md").read_text(), re.DOTALL):
        if language == "python":
            exec(code, names)
        else:
            assert main(shlex.split(code.replace("\\\n", ""))[1:]) == 0

    def stored(name):
        return spark.read.format("delta").load(str(tmp_path / "out" / name))

    assert stored("panel").where("id = 'P0007'").count() == 1 and len(pd.read_excel("audit-2026-12-21.xlsx")) == 40
    kept, rows = (pd.read_parquet(f"{name}.parquet").topic.value_counts() for name in ("training", "embeddings"))
    assert (kept - rows / 5).abs().max() < 1
    sources = sorted(Path(row.fmmd_duplicate_in or "").name for row in stored("duplicates").collect())
    assert sources == ["", "", "test.parquet"]
    assert main(["run", str(ROOT / "conf/audit.toml"), "--run-id", "next"]) == 0
    assert stored("audit").select("id").distinct().count() == 80


def test_reference_has_every_key_and_a_valid_quota_table(tmp_path):
    reference = (ROOT / "docs/reference.md").read_text().replace("-", "_")
    assert [key for key in config.KEYS if not re.search(f"`(__)?{key}`", reference)] == []
    (tmp_path / "job.toml").write_text(blocks("docs/reference.md", "toml")[0])
    assert "'Female': (3, 6)" in repr(config.load(str(tmp_path / "job.toml"), {})[0].quotas)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    broken = []
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(f"{path}#{anchor}")
    assert broken == []


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_the_worked_example_goes_as_described(monkeypatch):
    seen, breach = {}, diversity.breach
    monkeypatch.setattr(diversity, "MOST_ROWS", 0)  # as the page says
    monkeypatch.setattr(diversity, "breach", lambda *given, **more: seen.setdefault("picks", breach(*given, **more)))
    exec(blocks("docs/how-it-works.md", "python")[0], seen)
    result, page = seen["result"], (ROOT / "docs/how-it-works.md").read_text()
    assert f"| {str(sorted(int(age) for (age,) in seen['picks'].points))[1:-1]} | 10 | 13 |" in page
    ages = str(sorted(seen["ages"][row] for row in result.indices))[1:-1]
    assert f"| {ages} | {result.diversity:g} | {result.upper_bound:g} |" in page
    assert result.to_dict()["farthest_first_diversity"] == 6
