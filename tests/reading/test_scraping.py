import pytest

from pyuq.reading.scraping import compiled, matched_values


@pytest.mark.parametrize(
    ("line", "value"),
    [
        ("drag = -1.5", -1.5),
        ("drag = −1.5", -1.5),
        ("drag [-1.5]", -1.5),
        ("drag;-1.5", -1.5),
        ("drag |-1.5|", -1.5),
        ('drag "-1.5"', -1.5),
        ("drag = .5", 0.5),
        ("drag = -.5", -0.5),
    ],
)
def test_a_pattern_cannot_drop_a_sign_or_a_leading_point(line, value):
    with pytest.raises(ValueError, match="whose start the pattern leaves out"):
        matched_values(line, compiled(r"drag\D*(\d[\d.]*)"))
    assert matched_values(line, compiled(r"drag.*?([-−.\d]+)")) == [value]


@pytest.mark.parametrize("line", ["drag....5", "drag-5", "drag -----5", "drag No.5", "drag . 5"])
def test_dots_and_dashes_of_a_label_are_no_part_of_the_number(line):
    assert matched_values(line, compiled(r"drag\D*(\d+)")) == [5]
