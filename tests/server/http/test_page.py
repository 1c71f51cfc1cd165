"""The page, in Chromium."""

import gzip
import json
import os
import threading
from functools import partial

import httpx
import numpy as np
import pytest
from selenium import webdriver
from selenium.webdriver.common.by import By
from selenium.webdriver.support.select import Select

from eqs_builder.report import Diagnosis, render_report
from eqs_serve import load_bundle
from eqs_serve.bundle import publish
from eqs_serve.encoders import Column, FeatureEncoder
from tests.samples import local_bundle, random_qasm, value_bundle
from tests.server.conftest import FEATURE_NAMES, FITS, KEY, ODD_CATEGORY, ODD_LABELS, REPORT
from tests.server.harness import PATIENCE, Server, need, wait_for
from tests.server.proxy import Proxy, page_of
from tests.server.scheduling.test_devices import FAILING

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
BROKEN_WORDS = r"""
const [texts, broken] = [document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT), []];
while (texts.nextNode()) {
  for (const { 0: word, index } of texts.currentNode.data.matchAll(/[a-z_]+/gi)) {
    const range = new Range();
    range.setStart(texts.currentNode, index);
    range.setEnd(texts.currentNode, index + word.length);
    if (range.getClientRects().length > 1) broken.push(word);
  }
}
return broken;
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


def text_of(browser, name):
    return cells(browser, f"#{name}")[0]


def fill(browser, name, text):
    script = """const box = document.getElementById(arguments[0]);
    box.value = arguments[1];
    box.dispatchEvent(new Event("input", { bubbles: true }));"""
    browser.execute_script(script, name, text)


def choose(browser, name):
    Select(element(browser, "model")).select_by_value(name)


def open_file(browser, path, text):
    path.write_text(text, encoding="utf-8")
    element(browser, "file").send_keys(str(path))


def is_on_screen(browser, name):
    script = """
    const { top, bottom } = document.getElementById(arguments[0]).getBoundingClientRect();
    return 0 <= top && top < bottom && bottom <= innerHeight"""
    return browser.execute_script(script, name)


def with_fields(**fields):
    """For a proxy that adds these to the server's answer."""
    return lambda body, forward: httpx.Response(200, json=forward().json() | fields)


@pytest.fixture
def phone(browser):
    screen = {"width": 360, "height": 640, "deviceScaleFactor": 1, "mobile": True}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
    yield browser
    browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})


def test_a_file_that_was_corrected_on_disk_can_be_sent_again(browser, server, tmp_path):
    visit(browser, server, "small")
    open_file(browser, file := tmp_path / "x.qasm", "qreg q[3]; foo q;")
    assert "'foo'" in wait_for(lambda: element(browser, "error").text)
    file.write_text(QASM)
    os.utime(file, (0, 0))
    assert press(browser) == ["x.qasm has changed on disk. Open it again to send the new text."]
    element(browser, "file").send_keys(str(file))
    assert wait_for(lambda: cells(browser, "#scores th")) == ["a", "b", "c"]
    assert element(browser, "qasm").get_property("value") == QASM
    assert text_of(browser, "origin").endswith("for x.qasm.")


def test_an_error_s_line_is_marked_and_in_view_until_it_is_edited(phone, server):
    visit(phone, server, "small")
    fill(phone, "qasm", text := "qreg q[3];\n" + "h q;\n" * 80 + "foo q;\n" + "h q;\n" * 80)
    assert press(phone)[0].startswith("line 82:")
    box = element(phone, "qasm")
    names = "selectionStart", "selectionEnd", "scrollTop", "clientHeight", "scrollHeight"
    start, end, top, height, whole = map(box.get_property, names)
    assert text[start:end] == "foo q;"
    assert top < whole * 81 / 163 < whole * 82 / 163 < top + height
    assert is_on_screen(phone, "qasm")
    assert is_on_screen(phone, "error")
    assert "linear-gradient" in box.value_of_css_property("background-image")
    box.send_keys("x")
    assert box.value_of_css_property("background-image") == "none"


def test_an_answer_names_its_model_and_method_and_goes_with_the_model(browser, server):
    visit(browser, server, "small")
    press(browser, "example")
    assert text_of(browser, "origin").startswith("From the surrogate of small, version 2,")
    Select(element(browser, "method")).select_by_value("kernel")
    press(browser)
    assert text_of(browser, "origin").startswith("From the kernel model of small, version 2,")
    assert text_of(browser, "status") == ""
    element(browser, "qasm").send_keys(" ")
    assert "has changed since" in text_of(browser, "status")
    choose(browser, "odd")
    assert (text_of(browser, "origin"), text_of(browser, "result").strip()) == ("", "")


def test_a_slow_reply_does_not_land_under_another_model(browser, server):
    released, sent = threading.Event(), threading.Event()

    def hold(body, forward):
        released.wait(PATIENCE)
        response = forward()
        sent.set()
        return response

    with Proxy(server, hold) as proxy:
        visit(browser, proxy, "small")
        element(browser, "example").click()
        wait_for(lambda: proxy.posts)
        choose(browser, "odd")
        is_free = element(browser, "predict").is_enabled()
        released.set()
        sent.wait(PATIENCE)
        browser.execute_async_script("fetch('healthz').then(arguments[0])")
        assert is_free
        assert cells(browser, "#scores tr, #error:not([hidden])") == []
        assert text_of(browser, "origin") == ""


def test_on_a_phone_the_answer_comes_into_view(phone, table_server):
    visit(phone, table_server, "mixed")
    assert not is_on_screen(phone, "answer")
    press(phone)
    assert is_on_screen(phone, "answer")
    assert phone.execute_script("return document.documentElement.scrollWidth") == 360


def test_switching_models_keeps_every_input(browser, table_server):
    visit(browser, table_server, "regression")
    element(browser, "shots").send_keys("0")
    fill(browser, "qasm", QASM)
    choose(browser, "mixed")
    press(browser)
    assert text_of(browser, "origin").endswith("for the circuit.")
    fill(browser, "row", "3,,3")
    size = browser.find_element(By.CSS_SELECTOR, "#cells input")
    size.clear()
    size.send_keys("7")
    for name in ("table", "novelty", "mixed"):
        choose(browser, name)
    assert press(browser) == scores_of(table_server, "mixed", [7, "red (dark)", "3"])
    assert element(browser, "qasm").get_property("value") == QASM
    element(browser, "row").click()
    assert press(browser) == scores_of(table_server, "mixed", [3, None, "3"])


def test_a_regression_shows_its_target_and_the_model_s_own_error(browser, table_server):
    visit(browser, table_server, "fuel")
    element(browser, "shots").send_keys("0")
    exact = load_bundle(table_server.models / "fuel").predict(
        features=[4.5, "red (dark)", "3"], shots=0
    )
    press(browser)
    assert text_of(browser, "verdict") == f"<i>mpg</i>: {exact.value:.1f} ± 3.0"
    assert "error on held-out samples was 3.04" in text_of(browser, "meaning")
    Select(element(browser, "method")).select_by_value("kernel")
    assert press(browser)[0].endswith(" ± 1.5")  # It leaves a quarter as much of the variance.
    with Proxy(table_server, with_fields(standard_error=4.0)) as proxy:
        visit(browser, proxy, "fuel")
        assert press(browser)[0].endswith(" ± 5.0")


def test_an_unfamiliar_input_is_flagged_in_plain_words(browser, server):
    with Proxy(server) as proxy:
        visit(browser, proxy, "small")
        for share, shown, flags in (0.62, "62.0%", 0), (0.05, "5.0%", 0), (0, "under 0.1%", 1):
            proxy.on_post = with_fields(familiarity=share)
            press(browser, "example")
            assert f": {shown} of ordinary inputs" in text_of(browser, "familiarity")
            assert text_of(browser, "warnings").count("unlike those that the model") == flags


def test_a_proxy_s_failure_and_a_stopped_server_are_told_in_plain_words(browser, server):
    with Proxy(server, lambda *_: page_of(502)) as proxy:
        visit(browser, proxy, "small")
        assert "answered with status 502. The server may be stopped" in press(browser, "example")[0]
        proxy.on_post = lambda *_: page_of(200)
        assert press(browser)[0].startswith("Something other than eqs-serve answered")
    assert press(browser) == ["The server cannot be reached. Is it still running?"]
    with Proxy(server, port=proxy.server_port):
        assert len(press(browser)) == 3


def test_a_csv_file_is_answered_if_it_is_one_row_and_else_explained(
    browser, table_server, tmp_path
):
    file, text = tmp_path / "rows.csv", ",".join(FEATURE_NAMES) + "\n0.5,-1,20\n"
    visit(browser, table_server, "table")
    element(browser, "shots").send_keys("0")
    open_file(browser, file, text)
    shown = wait_for(lambda: cells(browser, "#scores td:last-child, #error:not([hidden])"))
    assert shown == scores_of(table_server, "table", [0.5, -1, 20])
    open_file(browser, file, text + "1,2,3\n")
    assert "eqs predict models/table rows.csv" in wait_for(lambda: element(browser, "error").text)
    choose(browser, "novelty")
    open_file(browser, file, text)
    assert "takes only circuits" in wait_for(lambda: element(browser, "error").text)


def test_a_json_batch_gets_a_list_of_answers(browser, server, model):
    visit(browser, server, "small")
    fill(browser, "qasm", json.dumps({"qasm": [QASM, '"<img src=x>";'], "method": "kernel"}))
    assert press(browser) == []
    good, bad = cells(browser, "#batch li")
    assert good == f"Label: {model.predict(QASM, method='kernel').label}"
    assert "<img src=x>" in bad
    assert text_of(browser, "origin").startswith("From the kernel model")


def test_a_kernel_model_that_is_not_timed_yet_is_not_called_missing(browser, server):
    visit(browser, server, "small")
    script = """const done = arguments[0];
    Promise.all([import("./model.js"), fetch("v1/models/small").then((r) => r.json())])
      .then(([{ showModel }, model]) => {
        delete model.simulator_throughput.kernel;
        showModel(model);
        done(document.getElementById("throughput-note").textContent);
      });"""
    note = browser.execute_async_script(script)
    assert note.startswith("The kernel model has not been timed yet.")
    assert "baseline" not in note


def test_the_report_is_linked_and_can_run_no_script(browser, server):
    visit(browser, server, "odd")
    assert not element(browser, "report").is_displayed()
    assert "has no report" in server.get("/v1/models/odd/report").json()["error"]
    choose(browser, "small")
    browser.get(browser.find_element(By.PARTIAL_LINK_TEXT, "report").get_property("href"))
    assert browser.title == "Report"


def test_the_docs_are_linked_and_their_examples_work_as_they_are(browser, server):
    visit(browser, server, "small")
    browser.find_element(By.LINK_TEXT, "API docs").click()
    route = '[data-path="/v1/models/{name}/versions/{version}/predict"]'
    for control in (route, ".try-out__btn", ".execute"):
        wait_for(partial(browser.find_elements, By.CSS_SELECTOR, control))[0].click()
    status = ".live-responses-table tbody .response-col_status"
    assert wait_for(lambda: cells(browser, status)) == ["200"]
    script = "return performance.getEntriesByType('resource').map((entry) => entry.name)"
    assert all(url.startswith(server.url) for url in browser.execute_script(script))


def test_the_examples_of_the_docs_suit_every_model(table_server):
    paths = table_server.get("/openapi.json").json()["paths"]
    for path in ("/v1/models/{name}/predict", "/v2/models/{name}/infer"):
        example = paths[path]["post"]["requestBody"]["content"]["application/json"]["example"]
        for folder in table_server.models.iterdir():
            answer = table_server.post(path.format(name=folder.name), json=example)
            assert answer.status_code == 200, answer.text


def test_on_a_device_with_a_key_only_the_predict_button_starts_a_job(
    browser, device_server, tmp_path
):
    before = len(device_server.events("job"))
    assert '"small"' not in device_server.get("/openapi.json").text
    assert device_server.get("/v1/models/small/report").status_code == 401
    browser.get(device_server.url)
    wait_for(element(browser, "key").is_displayed)
    assert "needs an API key" in element(browser, "error").text
    element(browser, "key").send_keys(KEY + "\n")
    assert wait_for(lambda: cells(browser, "#model option")) == ["small"]
    assert "a job on manila" in text_of(browser, "about")
    assert press(browser, "example") == []
    open_file(browser, tmp_path / "x.qasm", QASM)
    wait_for(lambda: element(browser, "qasm").get_property("value") == QASM)
    assert len(press(browser)) == 3
    assert "From manila, in 1 job: " in text_of(browser, "scores-note")
    assert len(device_server.events("job")) == before + 1

    saving = {"behavior": "allow", "downloadPath": str(tmp_path)}
    browser.execute_cdp_cmd("Browser.setDownloadBehavior", saving)
    element(browser, "report").click()
    saved = tmp_path / "small-2-report.html"
    assert wait_for(lambda: saved.exists() and saved.read_bytes()) == REPORT


def test_on_a_device_a_failed_job_is_named_and_not_blamed_on_a_proxy(browser, device_server):
    browser.get(device_server.url)
    wait_for(element(browser, "key").is_displayed)
    element(browser, "key").send_keys(KEY + "\t")
    wait_for(lambda: cells(browser, "#model option"))
    fill(browser, "qasm", QASM)
    fill(browser, "shots", FAILING)
    assert press(browser)[0].startswith("job j-17 on manila failed")


@pytest.mark.parametrize("qualities", [(-4000, 0.5, 0.9), (0.995, 0.999, 1), (-300, -20, -2)])
def test_on_a_phone_a_report_keeps_words_whole_and_r2_under_one(phone, tmp_path, qualities):
    names = "flipper_length_in_millimetres", "island"
    columns = Column(None, 4.5, 2.0, 9.0), Column(("Biscoe", "Torgersen", "Dream"), "Dream")
    encoder = FeatureEncoder("amplitude", np.ones(4), np.zeros(4), None, 1.0, names, columns)
    measured = FITS | {"training_samples": 9, "samples": 3, "warnings": []}
    bundle = value_bundle("regress", encoder=encoder, measured=measured)
    diagnosis = Diagnosis(np.eye(2), list(zip((10, 100, 1000), qualities, strict=True)))
    (file := tmp_path / "report.html").write_bytes(render_report(bundle, diagnosis))
    phone.get(file.as_uri())
    assert phone.execute_script(BROKEN_WORDS) == []
    assert phone.execute_script("return document.documentElement.scrollWidth") == 360
    script = """const chart = [...document.querySelectorAll("svg")].at(-1);
    return [...chart.querySelectorAll("[id^=ytick] text")].map((tick) => tick.textContent)"""
    ticks = [float(text.replace("−", "-")) for text in phone.execute_script(script)]
    assert len(ticks) > 2
    assert min(0, 2 * max(qualities)) <= min(ticks) < max(ticks) <= 1
