from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest
from sklearn.svm import SVC

from eqs_builder import build, import_model
from eqs_serve import load_bundle
from tests.datasets import clusters, table

ODD = ["<script>alert(1)</script>", "$\\frac$ {x}", "猫"]


class Report(HTMLParser):
    def __init__(self, folder):
        super().__init__()
        self.tags, self.links, self.texts = [], [], []
        self.feed((folder / "report.html").read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links.extend(value for name, value in attributes if name.endswith(("href", "src")))

    def handle_data(self, data):
        self.texts.append(data)

    def after(self, start):
        return self.texts[[text.startswith(start) for text in self.texts].index(True) + 1]


def test_the_report_is_self_contained_and_keeps_labels_as_text(tmp_path):
    report = Report(build(clusters(labels=ODD), "m", tmp_path))
    assert "script" not in report.tags
    assert all(link.startswith(("#", "data:")) for link in report.links)
    assert set(ODD) <= set(report.texts)
    assert report.tags.count("svg") == 4  # the frontier, two of the spectrum, and one circuit
    assert "learned from 60 circuits" in "".join(report.texts)


@pytest.mark.slow
def test_a_tables_report_names_the_model_its_features_and_its_rivals(tmp_path):
    rows = [[size, ODD[size % 2]] for size in range(60)]
    dataset = table(rows, [ODD[size > 20] for size in range(60)], tuple(ODD[:2]), scale=0.05)
    folder = build(replace(dataset, settings={"target": ODD[0]}), "pumps", tmp_path)
    report, measured = Report(folder), load_bundle(folder).bundle.measured
    text = "".join(report.texts)
    assert "script" not in report.tags
    assert {"Surrogate report: pumps", "Plain accuracy", "0 to 59, median 29.5"} <= {*report.texts}
    assert "the angle encoder" in text
    assert "12 held-out rows" in text
    assert "held-out circuits" not in text
    assert report.after("A classical RBF SVM") == f"{measured['rbf_accuracy']:.1%}"
    assert report.after("A constant") == f"{measured['constant_accuracy']:.1%}"


@pytest.mark.slow
def test_an_imports_report_speaks_of_agreement(tmp_path):
    X = np.linspace(0, 3, 20)[:, None]
    svm = SVC(kernel="precomputed").fit(np.cos((X - X.T) / 2) ** 2, X[:, 0] > 1.5)
    texts = Report(import_model(svm, X, feature_map="angle").save(tmp_path / "m")).texts
    assert "the accuracy is unknown" in "".join(texts)
    assert not {"Accuracy", "Plain accuracy", "Balanced accuracy"} & set(texts)
