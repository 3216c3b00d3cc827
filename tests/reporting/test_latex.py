from pyuq.reporting.tables import Grid, Number


def test_words_among_numbers_are_not_set_as_mathematics():
    texts = ["none seen", "above 4.20", "1.5e-7 to 2"]
    table = Grid("", ["a", "b", "c"], [[Number(0, text) for text in texts]])
    assert r"none seen & above $4.20$ & $1.5\times10^{-7}$ to $2$ \\" in table.as_latex()
