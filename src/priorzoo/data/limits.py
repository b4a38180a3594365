"""The sizes past which an input is refused, before it costs time or memory.

They are judgements, not statistical results. A higher one admits larger inputs, and lets a mistaken one take more time
and memory before it is refused.
"""

FILE_BYTES = 2_000_000_000
WORKBOOK_BYTES = 2_000_000_000
"""A workbook's size once unzipped."""
SHEET_CELLS = 50_000_000
TABLE_COLUMNS = 20_000
TABLE_CELLS = 500_000_000
JSON_ARRAY_BYTES = 500_000_000
"""An array is parsed whole, in many times its size."""
READER_BYTES = 750_000_000
READER_BYTES_PER_BYTE = 30
READER_BYTES_PER_CELL = 80
"""The memory of a native reader: for any file, for each of its bytes, and for each cell that it is known to have."""

LEVELS = 1_000
"""The levels of one factor."""
DESIGN_COLUMNS = 10_000
"""The coefficients under a shrinkage prior."""
FIXED_COLUMNS = 2_000
"""The coefficients under fixed priors, and the terms of a formula that is more than a sum."""
DESIGN_CELLS = 250_000_000
GROUP_TERMS = 50
GROUP_EFFECTS = 1_000_000
"""The levels of all the group terms together."""

FORMULA_CHARACTERS = 500_000
EXPRESSION_CHARACTERS = 1_000
EXPRESSION_PARTS = 300
"""Names, numbers and operations in one call. Unlike the recursion limit, no other library raises it."""
EXPANSION_STEPS = 30_000
"""The products that one operator may form while a formula is multiplied out."""
INTERACTION_ORDER = 6
DEGREE = 20
"""The degree of a polynomial or a B-spline."""
SPLINE_COLUMNS = 100
