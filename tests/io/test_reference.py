import runpy

from table_files import ROOT


def test_the_reference_page_is_current():
    script = runpy.run_path(str(ROOT / "scripts" / "reference.py"))
    found = script["PAGE"].read_text(encoding="utf-8")
    assert found == script["page"](), "run: python scripts/reference.py"
