import re
import subprocess
import sys

from tests.processes import ROOT

PAGE = """Method.

```sh
python -m benchmarks.study quick
```

<!-- results -->
old
<!-- end -->

```sh
python -m benchmarks.study
```

<!-- results -->
other
<!-- end -->
"""


def test_a_benchmark_writes_the_results_of_a_command_that_its_page_shows(tmp_path):
    script, page = tmp_path / "study.py", tmp_path / "study.md"
    script.write_text("from benchmarks.pages import record\nrecord(lambda: print(r'| \\1 |'))")
    page.write_text(PAGE)
    for argument in ("quick", "unlisted"):
        call = [sys.executable, script, argument]
        shown = subprocess.check_output(call, env={"PYTHONPATH": str(ROOT)}, text=True)
        assert shown == "| \\1 |\n"
        assert page.read_text() == PAGE.replace("old\n", "\n| \\1 |\n\n")


def test_every_table_of_results_has_a_script_that_writes_it():
    for page in (ROOT / "benchmarks").glob("*.md"):
        if blocks := (text := page.read_text()).count("<!-- results -->"):
            assert "    record(" in page.with_suffix(".py").read_text(), page
            own = rf"-m benchmarks\.{page.stem}\b.*\n```\s+<!-- results -->"
            assert len(re.findall(own, text)) == blocks, page
