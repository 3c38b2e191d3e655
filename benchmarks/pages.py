"""Keep what a benchmark prints on the page beside it.

`NAME.md` shows each of the script's standard commands, followed by its results between two marks.
"""

import io
import re
import sys
from contextlib import redirect_stdout
from pathlib import Path


def record(main):
    """Run a script. A command that its page does not show, such as a quick trial, is not kept."""
    script = Path(sys.argv[0])
    command = " ".join([f"python -m benchmarks.{script.stem}", *sys.argv[1:]])
    with redirect_stdout(printed := _Echo(sys.stdout)):
        main()
    page = script.with_suffix(".md")
    text, found = with_results(page.read_text(), command, printed.getvalue())
    if found:
        page.write_text(text)
    print("Written to" if found else "Not a command of", page.name, file=sys.stderr)


def with_results(page, command, results):
    place = rf"({re.escape(command)}\n```\s+<!-- results -->\n).*?(<!-- end -->)"
    return re.subn(place, lambda m: f"{m[1]}\n{results.strip()}\n\n{m[2]}", page, flags=re.DOTALL)


class _Echo(io.StringIO):
    def __init__(self, terminal):
        super().__init__()
        self.terminal = terminal

    def write(self, text):
        print(text, end="", file=self.terminal, flush=True)
        return super().write(text)
