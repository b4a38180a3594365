"""The example data sets."""

from __future__ import annotations

from importlib import resources

import numpy as np
import pandas as pd

from priorzoo.errors import unknown

EXAMPLES = {
    "insurance": "Synthetic insurance campaign, 4,000 customers, drawn from estimates in Deschênes (2015).",
    "triplets": "Triplets born in Norway, 1911-40 (Lindley 1965, as tabulated by Vachon).",
    "fish": "Fish species and area of 70 lakes (Barbour and Brown 1974, as tabulated by Vachon).",
}

# Log-odds from table 5.1 of Deschênes (2015), whose own data are confidential.
_INTERCEPT, _PER_YEAR = -1.65, -0.61
_EFFECTS = {
    "zone": {"zone 1": 0.0, "zone 2": -0.90, "zone 3": -0.24},
    "product": {"auto": 0.0, "home": 0.33},
    "incentive": {"none": 0.0, "offer 1": -0.04, "offer 2": -1.16, "offer 3": -0.23},
}


def example(name: str) -> pd.DataFrame:
    """An example data set.

    Parameters
    ----------
    name : {"insurance", "triplets", "fish"}
        A synthetic campaign of 4,000 customers, triplets born in Norway (Lindley 1965), or the fish species of 70
        lakes (Barbour and Brown 1974).

    Returns
    -------
    DataFrame
        A fresh copy.

    Examples
    --------
    >>> import priorzoo as pz
    >>> list(pz.example("insurance"))
    ['zone', 'product', 'incentive', 'years', 'quoted']
    """
    if name not in EXAMPLES:
        raise unknown("example", name, EXAMPLES)
    if name == "insurance":
        return _insurance()
    with (resources.files("priorzoo.data") / "datasets" / f"{name}.csv").open("rb") as file:
        return pd.read_csv(file)


def _insurance(rows: int = 4_000) -> pd.DataFrame:
    # NumPy freezes RandomState's streams; a Generator's may change between versions.
    random = np.random.RandomState(2015)
    years = random.poisson(1.0, rows).astype(np.int64)
    log_odds = _INTERCEPT + _PER_YEAR * years
    columns = {}
    for name, effects in _EFFECTS.items():
        drawn = random.randint(len(effects), size=rows, dtype=np.int32)
        columns[name] = np.array(list(effects))[drawn]
        log_odds += np.array(list(effects.values()))[drawn]
    quoted = random.random_sample(rows) < 1 / (1 + np.exp(-log_odds))
    return pd.DataFrame({**columns, "years": years, "quoted": np.where(quoted, "yes", "no")})
