"""Write the tables of docs/warnings.md from the registry of checks. Run `python scripts/warnings_page.py`."""

from pathlib import Path

from priorzoo.alerts.registry import REGISTRY

PAGE = Path(__file__).parent.parent / "docs" / "warnings.md"
MARK = "<!-- scripts/warnings_page.py writes the rest of this page. -->\n"


def page() -> str:
    """The page's own introduction, and then a table for each stage."""
    lines = []
    for stage, checks in REGISTRY.items():
        lines += ["", f"## {stage.value}", "", "| Code | Severity | Meaning |", "|---|---|---|"]
        lines += [f"| `{check.code}` | {check.severity} | {check.meaning} |" for check in checks]
    introduction = PAGE.read_text(encoding="utf-8").partition(MARK)[0]
    return introduction + MARK + "\n".join(lines) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
