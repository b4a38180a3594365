"""The columns that the page suggests for a history."""

import pytest

from priorzoo.app.history_columns import possible_controls, suggest_columns
from priorzoo.data import read_table

ROLES = ("test", "treatment", "response", "estimate", "standard_error")


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        ("test,date,headline,impressions,clicks", ("test", "headline", "clicks", None, None)),
        ("Experiment ID,day,test_group,user_id,converted", ("Experiment ID", "test_group", "converted", None, None)),
        ("campaign,variant,sent,clicks,orders", ("campaign", "variant", None, None, None)),
        ("test name,lift,lift_se", ("test name", None, None, "lift", "lift_se")),
        ("test,experiment,control_orders,test_orders", (None,) * 5),
    ],
)
def test_a_column_is_suggested_only_where_no_other_would_do(header, expected):
    found = suggest_columns(read_table({name: [7, 3, 5, 3] for name in header.split(",")}))
    assert tuple(map(found.get, ROLES)) == expected


def test_an_arm_that_few_tests_have_is_not_offered_as_the_control():
    table = read_table({"test": [1, 1, 1, 2, 2, 3, 3], "arm": ["old", "old", "A", "A", "new", "A", "new"]})
    assert possible_controls(table, "test", "arm") == ["A", "new"]
