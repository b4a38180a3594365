"""One self-contained HTML page for a result."""

import base64
import re
from pathlib import Path
from typing import Any

from priorzoo.arguments import checked
from priorzoo.errors import InputError
from priorzoo.files import expand_home, write_text
from priorzoo.reports.contents import Contents, contents
from priorzoo.reports.plots.canvas import png
from priorzoo.reports.plots.registry import plot, plot_function
from priorzoo.reports.tables import format_cells

_MOST_ROWS, _MOST_KEYS = 600, 5
_PAGE_WIDTH, _PADDING, _WRAPS_AT = 148, 2, 24
"""In digits: what fits in 1,280 pixels, what a column adds, and the width past which words wrap."""


def page(result: Any, found: Contents) -> str:
    """The page. It loads nothing and runs no script. A plot that does not suit the result is left out."""
    from jinja2 import Environment, PackageLoader

    figures = []
    for kind, options in found.plots:
        try:
            image = png(plot(result, kind, **options))
        except InputError:
            continue
        figures.append((str(plot_function(result, kind).__doc__).splitlines()[0], base64.b64encode(image).decode()))
    tables = []
    for name, table in (found.tables | found.shown).items():
        if name not in found.files_only:
            head = table.head(_MOST_ROWS)
            tables.append((name.replace("_", " "), len(table), len(head), _split_wide_table(*format_cells(head))))
    environment = Environment(loader=PackageLoader("priorzoo.reports", "."), autoescape=True, trim_blocks=True)
    lead = int(found.leads_with_plot)
    template = environment.get_template("report.html")
    return template.render(found=found, lead=figures[:lead], figures=figures[lead:], tables=tables)


def _split_wide_table(headers: list[str], rows: list[list[str]], numeric: list[bool]) -> list[tuple[Any, ...]]:
    """A table that is too wide for the page, as several. Each repeats the columns up to the last one of words."""
    widths = []
    for j, header in enumerate(headers):
        longest = max((len(row[j]) for row in rows), default=0)
        widths.append(_PADDING + max(min(len(header), _WRAPS_AT), longest if numeric[j] else min(longest, _WRAPS_AT)))
    keys = 1 + max((j for j in range(min(len(headers), _MOST_KEYS)) if not numeric[j]), default=0)
    parts = [list(range(min(keys, len(headers))))]
    for j in range(keys, len(headers)):
        if len(parts[-1]) > keys and sum(widths[k] for k in (*parts[-1], j)) > _PAGE_WIDTH:
            parts.append(list(range(keys)))
        parts[-1].append(j)
    return [([(headers[j], numeric[j]) for j in part], [[row[j] for j in part] for row in rows]) for part in parts]


@checked
def report(result: Any, path: str | Path, **lift: Any) -> Path:
    """Write one self-contained HTML page on a result.

    Parameters
    ----------
    result : Fit, Comparison, Campaign, Advice, Experiment, LearnedPrior or GLM
    path : path
    **lift
        For a fit, the arguments of `Fit.lift` add the lift, in words, as a table and as a plot. For a campaign,
        `measure` and `where` are those of `Campaign.table`. For an experiment, the arguments of
        `Experiment.policies` add the targeting.

    Returns
    -------
    Path
        The file written.

    Examples
    --------
    >>> import priorzoo as pz
    >>> model = pz.glm("quoted ~ incentive + years", pz.example("insurance"))
    >>> pz.report(model, "quotes.html").name
    'quotes.html'
    """
    return write_text(expand_home(path), page(result, contents(result, **lift)))


def safe_file_name(name: str) -> str:
    """A table's or a prior's name, made safe for a file."""
    return re.sub(r"[^\w.=-]+", "_", name).strip("_.")[:80]
