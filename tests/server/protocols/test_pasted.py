"""A row as text, which the server reads as a line of a table."""

import pytest

from eqs_serve import load_bundle


def ask(server, model, **fields):
    return server.post(f"/v1/models/{model}/predict", json={"shots": 0, **fields})


@pytest.mark.parametrize(
    ("text", "row"),
    [
        ("4,500.5\tRED (DARK)\t3", [4500.5, "red (dark)", "3"]),
        ("4.500,5;;01", [4500.5, None, "01"]),
        ("code,<i>size</i>,colour\r\n3,2.5,red (dark)\r\n", [2.5, "red (dark)", "3"]),
        ("a note,b,7,3,,01", [3, None, "01"]),
    ],
)
def test_it_gets_the_answer_of_its_cells(table_server, text, row):
    expected = load_bundle(table_server.models / "mixed").predict(features=row, shots=0)
    assert ask(table_server, "mixed", row=text).json()["scores"] == pytest.approx(expected.scores)


@pytest.mark.parametrize(
    ("model", "fields", "cause"),
    [
        ("mixed", {"row": "4,500\tred (dark)\t3"}, "'4,500' may be a fraction or thousands"),
        ("mixed", {"row": "5.900;red (dark);3"}, "'5.900' may be a fraction or thousands"),
        ("mixed", {"row": "7,4,500,red (dark),3"}, "'4,500', which may be one number or two"),
        ("table", {"row": "1,2,3\n4,5,6"}, "must hold one row, and has 2"),
        ("table", {"row": " "}, "holds no rows"),
        ("table", {"row": [1, 2, 3]}, "row must be a line of a table as text"),
        ("table", {"row": "1,2,3", "features": [1, 2, 3]}, "without qasm or features"),
        ("regression", {"row": "1,2,3"}, "has no encoder"),
    ],
)
def test_what_is_in_doubt_is_refused(table_server, model, fields, cause):
    response = ask(table_server, model, **fields)
    assert (response.status_code, cause in response.json()["error"]) == (400, True), response.text
