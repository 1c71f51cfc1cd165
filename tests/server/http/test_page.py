"""The page, in Chromium."""

import gzip
import os

import pytest
from selenium import webdriver
from selenium.webdriver.common.by import By
from selenium.webdriver.support.select import Select

from eqs_serve import load_bundle
from eqs_serve.bundle import publish
from tests.samples import local_bundle, random_qasm
from tests.server.conftest import FEATURE_NAMES, ODD_CATEGORY, ODD_LABELS
from tests.server.harness import Server, need, wait_for

QASM = random_qasm(3, seed=0)
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --disable-dev-shm-usage --window-size=1200,900"
)
DROP = """
const dataTransfer = new DataTransfer();
dataTransfer.items.add(new File([new Uint8Array(arguments[0])], "x.qasm.gz"));
document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true }));
"""


@pytest.fixture(scope="module")
def browser():
    options = webdriver.ChromeOptions()
    options.binary_location = need("chromium")
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in FLAGS.split() + ["--no-sandbox"] * is_root:
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(need("chromedriver"))) as driver:
        yield driver


def element(browser, name):
    return browser.find_element(By.ID, name)


def cells(browser, selector):
    """Read in one step, as the page redraws while it polls."""
    script = "return [...document.querySelectorAll(arguments[0])].map((e) => e.textContent)"
    return browser.execute_script(script, selector)


def visit(browser, server, name):
    browser.get(server.url)
    wait_for(lambda: cells(browser, "#model option"))
    Select(element(browser, "model")).select_by_value(name)


def press(browser, button="predict"):
    """The scores that a button brings, or else the error."""
    element(browser, button).click()
    wait_for(element(browser, "predict").is_enabled)
    return cells(browser, "#scores td:last-child, #error:not([hidden])")


def scores_of(server, name, row):
    prediction = load_bundle(server.models / name).predict(features=row, shots=0)
    return [f"{score:.3f}" for score in prediction.scores.values()]


def test_a_pasted_circuit_gets_scores_with_error_bars_beside_the_throughputs(browser, server):
    visit(browser, server, "small")
    element(browser, "qasm").send_keys(QASM)
    element(browser, "predict").click()
    scores = wait_for(lambda: cells(browser, "#scores td:last-child"))
    assert [" ± " in score for score in scores] == [True] * 3
    assert len(cells(browser, "#scores .whisker")) == 3 * 3
    assert cells(browser, "#throughput th") == ["surrogate", "kernel"]
    assert cells(browser, "#circuits td:last-child") == ["3", "4"]
    fetched = browser.execute_script(
        "return performance.getEntriesByType('resource').map(e => e.name)"
    )
    assert {url.startswith(server.url) for url in fetched} == {True}
    assert browser.get_log("browser") == []


def test_a_local_readout_is_named_and_answers(browser, tmp_path):
    publish(local_bundle(3), tmp_path, "m")
    with Server(tmp_path) as server:
        visit(browser, server, "m")
        element(browser, "qasm").send_keys(QASM)
        assert [" ± " in score for score in press(browser)] == [True] * 3
        assert "only on inputs like the training ones" in element(browser, "about").text
        browser.get("about:blank")  # It would go on polling a stopped server.


def test_a_dropped_file_is_sent_as_it_is(browser, server, model):
    visit(browser, server, "small")
    element(browser, "shots").send_keys("0")
    browser.execute_script(DROP, list(gzip.compress(QASM.encode("utf-16"))))
    shown = wait_for(lambda: cells(browser, "#scores td:last-child"))
    assert shown == [f"{score:.3f}" for score in model.predict(QASM, shots=0).scores.values()]


def test_a_row_may_be_pasted_from_wherever_people_keep_it(browser, table_server):
    def paste(text):
        visit(browser, table_server, "table")
        browser.execute_script("document.getElementById('row').value = arguments[0]", text)
        element(browser, "shots").send_keys("0")
        element(browser, "predict").click()

    model = load_bundle(table_server.models / "table")
    scores = model.predict(features=[0.5, -1, 20], shots=0).scores.values()
    for text in ("0.5, -1, 2e1", "0,5\t-1\t20\r\n", '"0,5";−1;20', "[[ 0.5 -1.  20. ]]\n"):
        paste(text)
        shown = wait_for(lambda: cells(browser, "#scores td:last-child, #error:not([hidden])"))
        assert shown == [f"{score:.3f}" for score in scores]
    paste("1\t4,500\t3")
    assert "'4,500' may be a fraction or thousands" in wait_for(
        lambda: element(browser, "error").text
    )


def test_a_form_offers_a_typical_row_and_shows_the_warnings_of_an_edited_one(browser, table_server):
    visit(browser, table_server, "mixed")
    element(browser, "shots").send_keys("0")
    typical = scores_of(table_server, "mixed", [4.5, "red (dark)", "3"])
    assert press(browser) == typical
    assert cells(browser, "#warnings li") == []
    assert element(browser, "unused").text.endswith(": id")
    size, colour, code = browser.find_elements(By.CSS_SELECTOR, "#cells input, #cells select")
    size.clear()
    Select(colour).select_by_index(0)
    Select(code).select_by_visible_text("01")
    assert press(browser) == scores_of(table_server, "mixed", [None, ODD_CATEGORY, "01"])
    size.send_keys("9999")  # The page has polled since, and kept its fields.
    Select(code).select_by_visible_text("(missing)")
    assert press(browser) == scores_of(table_server, "mixed", [9999, ODD_CATEGORY, None])
    far, missing = cells(browser, "#warnings li")
    assert "'<i>size</i>' is 9999, far outside" in far
    assert "'code' is missing" in missing
    assert cells(browser, "img, i") == []
    assert press(browser, "example") != typical
    assert cells(browser, "#warnings li") == []
    assert press(browser, "typical") == typical


def test_a_pasted_row_may_hold_categories_and_missing_cells(browser, table_server):
    visit(browser, table_server, "mixed")
    element(browser, "shots").send_keys("0")
    for text, row in {
        '"Doe, J.",,"<img src=x>, ""grün""",01': [None, ODD_CATEGORY, "01"],
        "O'Neil\t2,5\t\tNone\r\n": [2.5, None, "None"],
        "[None, 'red (dark)', 3.0]": [None, "red (dark)", "3"],
        "a note,a label,7,3.5,red (dark),01": [3.5, "red (dark)", "01"],
        "7;NA;red (dark);(x)": [None, "red (dark)", "(x)"],
    }.items():
        browser.execute_script("document.getElementById('row').value = arguments[0]", text)
        assert press(browser) == scores_of(table_server, "mixed", row)
    browser.execute_script("""document.getElementById('row').value = '"3,750.5",,3'""")
    assert press(browser) == scores_of(table_server, "mixed", [3750.5, None, "3"])


def test_an_accuracy_is_shown_with_its_kind_and_what_to_compare_it_with(browser, table_server):
    visit(browser, table_server, "mixed")
    assert "plain accuracy" in element(browser, "accuracy-title").text
    shown = ["surrogate0.900", "kernel0.925", "RBF SVM0.950", "constant0.500"]
    assert cells(browser, "#accuracy tr") == shown
    assert "on 40 held-out rows" in element(browser, "accuracy-note").text
    assert "never predicts '<img src=x>'" in cells(browser, "#build-warnings li")[0]
    Select(element(browser, "model")).select_by_value("table")
    assert "balanced accuracy" in element(browser, "accuracy-title").text
    assert cells(browser, "#accuracy tr, #build-warnings li") == ["surrogate0.750"]
    assert cells(browser, "#cells label") == list(FEATURE_NAMES)
    Select(element(browser, "model")).select_by_value("imported")
    shown = element(browser, "quality").text
    assert "accuracy" not in shown
    assert shown.endswith("match on 20 rows.\nThe surrogate's agreement with the original: 0.980")
    Select(element(browser, "model")).select_by_value("images")
    assert not element(browser, "quality").is_displayed()


def test_a_value_is_shown_with_its_error_and_the_figures_of_its_task(browser, table_server):
    visit(browser, table_server, "regression")
    element(browser, "qasm").send_keys(QASM)
    value, margin = map(float, press(browser)[0].split(" ± "))
    exact = load_bundle(table_server.models / "regression").predict(QASM, shots=0).value
    assert abs(value - exact) < 4 * margin < 1000
    assert cells(browser, "#accuracy tr") == ["surrogate0.850", "kernel0.875"]
    Select(element(browser, "model")).select_by_value("novelty")
    element(browser, "shots").send_keys("0")
    answer = load_bundle(table_server.models / "novelty").predict(QASM, shots=0)
    assert float(press(browser)[0]) == pytest.approx(answer.value, rel=1e-4)
    assert element(browser, "verdict").text.startswith(f"An {answer.label}, ")
    assert "5% of normal inputs" in element(browser, "accuracy-note").text


def test_without_a_baseline_the_kernel_model_s_throughput_is_called_an_estimate(browser, server):
    visit(browser, server, "odd")
    assert cells(browser, "#throughput th") == ["surrogate", "kernel (estimate)"]
    assert "build with --baseline" in element(browser, "throughput-note").text
    assert cells(browser, "#total-shots td:last-child")[0] == "2,000"


def test_a_date_is_shown_and_sent_as_one(browser, table_server):
    visit(browser, table_server, "dated")
    element(browser, "shots").send_keys("0")
    assert cells(browser, "#cells small") == ["2024-01-01 to 2024-12-31 12:00:00"]
    assert press(browser) == scores_of(table_server, "dated", ["2024-07-01"])


def test_labels_and_errors_stay_text(browser, server):
    visit(browser, server, "odd")
    element(browser, "example").click()
    assert wait_for(lambda: cells(browser, "#scores th")) == list(ODD_LABELS)
    element(browser, "qasm").send_keys('\n"<img src=x>";')
    wait_for(element(browser, "predict").is_enabled)
    element(browser, "predict").click()
    assert "<img src=x>" in wait_for(lambda: element(browser, "error").text)
    assert cells(browser, "img") == cells(browser, "#scores tr") == []


@pytest.mark.slow
def test_the_page_asks_for_a_key_when_the_server_needs_one(browser, models):
    with Server(models, "--only", "small", env={"EQS_API_KEYS": "sesame"}) as server:
        browser.get(server.url)
        wait_for(element(browser, "key").is_displayed)
        element(browser, "key").send_keys("sesame\t")
        assert wait_for(lambda: cells(browser, "#model option")) == ["small"]
        browser.get("about:blank")


@pytest.mark.slow
def test_the_api_is_shown_with_nothing_from_another_host(browser, server):
    browser.get(f"{server.url}/docs")
    assert "/predict" in wait_for(lambda: cells(browser, ".opblock-summary-path"))
    script = "return performance.getEntriesByType('resource').map((entry) => entry.name)"
    assert all(url.startswith(server.url) for url in browser.execute_script(script))


@pytest.mark.slow
def test_on_a_device_only_the_predict_button_starts_a_job(browser, models):
    flags = "--only", "small", "--backend", "tests.server.scheduling.test_devices:manila"
    with Server(models, *flags) as server:
        visit(browser, server, "small")
        assert press(browser, "example") == []
        assert len(press(browser)) == 3
        assert len(server.events("job")) == 1
