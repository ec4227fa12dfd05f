"""Rows of numbers, however they are written."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pylpt_mpi._errors import InputError
from pylpt_mpi._formats.text_table import parse_table

SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=200)
ROWS = st.integers(2, 5).flatmap(
    lambda width: st.lists(
        st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=width, max_size=width),
        min_size=1,
        max_size=6,
    )
)
MARKS = [(s, ".") for s in (" ", "   ", "\t", ",", ", ", ";")] + [(s, ",") for s in " \t;"]


@SEEDED
@given(
    rows=ROWS,
    marks=st.sampled_from(MARKS),
    form=st.sampled_from(["{!r}", "{:.16e}", '"{!r}"']),
    exponent=st.sampled_from("eEdD"),
    top=st.sampled_from(["", "Run 7, z = 0.5\n", "# 1 2\n", "2018 fit\n", "{}\n", "{}\nk P\n"]),
    end=st.sampled_from(["\n", "\n\n", " # note\n", "{0}\n", "\n{0}{0}\n"]),
)
def test_any_form_gives_the_same_numbers(rows, marks, form, exponent, top, end):
    separator, decimal = marks
    text = top.format(len(rows))
    for row in rows:
        cells = [form.format(x).replace(".", decimal).replace("e", exponent) for x in row]
        text += separator.join(cells) + end.format(separator)
    np.testing.assert_array_equal(parse_table(text, "file").values, rows)


@SEEDED
@given(st.text('0123456789.,;eD-+ \t\n\n\n#"nak', max_size=40))
def test_any_text_is_a_finite_table_or_a_clear_error(text):
    try:
        table = parse_table(text, "file")
        usable = [0, 1][: table.values.shape[1]]
        for index in usable:
            table.column(index)
    except InputError as error:
        assert str(error).startswith("file")
    else:
        assert len(table.rows) == len(table.values) > 0
        assert np.isfinite(table.values[:, usable]).all()


def test_header_lines_and_rare_forms():
    table = parse_table("Title\n# k P\n\n2 2\n0.1 0.5-100\n! note\n0.2 −3\n", "file")
    assert table.header == ("Title", "k P")
    assert [row.line for row in table.rows] == [5, 7]
    assert table.values.tolist() == [[0.1, 0.5e-100], [0.2, -3]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no rows"),
        ("1 2\n2 NaN\n", "line 2: column 2 is NaN"),
        ("1 2\n2 1e999\n", "line 2"),
        ("0.1 ****\n1 2\n", r"line 1: '\*\*\*\*' is not a number"),
        ("k,P\nn/a,0.5\n1,2\n", "line 2: 'n/a'"),
        ("1,2\n#N/A,3\n4,5\n", "line 2: '#N/A'"),
        ("0,5;2,5\n1,5\n", "line 2: a column is missing"),
        ("0.5,2,checked\n0.6,3,checked\n", "'checked' is not a number"),
        ("k,P\nabout 0.5,2.5\n1,2\n", "line 2: 'about'"),
        ("1 2\nend\n", "line 2"),
        ("1,2,3\n4,,6\n", "line 2"),
        ("1 2\n2 1_0\n", "line 2"),
        ("1 2\n2\n3 4\n", "line 2: 1 columns"),
        ("5\n1 2\n3 4\n", "counts 5 rows, but 2 follow"),
        ("0.1\t1,234\n0.2\t987\n", "thousands"),
        ("1 1.5E-02\n2 1.4E-02\n3 1.3E-02\n4 1.2", "line 4: .* cut off"),
    ],
)
def test_faults_name_their_line(text, message):
    with pytest.raises(InputError, match=message):
        parse_table(text, "file").column(1)


@pytest.mark.parametrize(
    "text",
    [
        "k,P,note\n0.1,5,\n0.2,4,checked\n0.3,3,\n",
        'k,P,note\n0.1,5,"first, of 3"\n0.2,4,see 2.1\n0.3,3,\n',
        "k;P;note\n0,1;5;fig. 2\n0,2;4;\n0,3;3;ok\n",
        "k P note\n0.1 5 a few words\n0.2 4\n0.3 3 run 7\n",
        "k P P_nl\n0.1 5 nan\n0.2 4 5\n0.3 3 inf\n",
    ],
)
def test_a_column_that_is_not_used_may_hold_anything(text):
    table = parse_table(text, "file")
    assert [table.column(i).tolist() for i in (0, 1)] == [[0.1, 0.2, 0.3], [5, 4, 3]]
    with pytest.raises(InputError, match="column 3"):
        table.column(2)
