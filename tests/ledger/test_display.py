from html.parser import HTMLParser

import bvqpco_hw as api

MARKUP = '<script>alert("x")</script>'


class Page(HTMLParser):
    def __init__(self, result):
        super().__init__()
        self.tags, self.rows = set(), []
        self.feed(result._repr_html_())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        if tag == "tr":
            self.rows.append([])

    def handle_data(self, text):
        if self.rows:
            self.rows[-1].append(text)


def test_users_text_stays_text():
    page = Page(api.TrialRecord(0, "failed", {MARKUP: MARKUP}, 0, warnings=[MARKUP]))
    assert "script" not in page.tags
    assert ["design", f"{MARKUP}={MARKUP}"] in page.rows and ["warnings", MARKUP] in page.rows


def test_a_solution_has_a_row_for_each_unknown():
    rows = Page(api.solve([[2, 0], [0, 4]], [1, 1])).rows
    assert rows[0] == ["#", "solution", "sem", "classical_solution", "baseline_solution"]
    assert [(row[0], row[3]) for row in rows[1:3]] == [("0", "0.5"), ("1", "0.25")]
    assert ["measured_on", "lightning"] in rows and ["converged", "True"] in rows
