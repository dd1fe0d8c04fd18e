"""What a user sees while a call runs, and of its result in a notebook."""

import io
import sys
from xml.etree import ElementTree

import control as ct
import numpy as np
import pytest
import scipy.signal
from jupyter_client.manager import run_kernel

import cee_control as cee
from cee_control.systems import progress

PLANT = ct.tf([-1, 26], [1, 4, -60])

CALLS = {
    "tuning": lambda: cee.shape_sensitivity(PLANT, [cee.Spec("S", db=9)]),
    "Riccati": lambda: cee.mixsyn(PLANT, 0.5, 0.01),
    "solving the CEE": lambda: cee.covariance_extension([2, 1, 0.2], [0.3j]),
    "fitting": lambda: cee.fit_spectrum(np.arange(1, 50), 1 / (9 + np.arange(1, 50) ** 2)),
}


def shown_during(call, monkeypatch, *, terminal=True, quiet=0.0):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress, "_QUIET", quiet)
    monkeypatch.setattr(progress, "_REFRESH", 0.0)
    call()
    return stream.getvalue()


@pytest.mark.parametrize("words", CALLS)
def test_a_long_call_says_what_it_does_and_leaves_the_line_blank(words, monkeypatch):
    text = shown_during(CALLS[words], monkeypatch)
    assert words in text and "\n" not in text and text.split("\r")[-2].isspace()


def test_no_progress_goes_to_a_file_or_comes_before_its_time(monkeypatch):
    assert not shown_during(CALLS["Riccati"], monkeypatch, terminal=False)
    assert not shown_during(CALLS["Riccati"], monkeypatch, quiet=1e9)


@pytest.mark.slow
def test_a_notebook_gets_one_line_of_progress_and_then_a_table():
    code = (
        "import control as ct, cee_control as cee\n"
        "cee.systems.progress._QUIET = 0\n"
        "cee.shape_sensitivity(ct.tf([-1, 26], [1, 4, -60]), [cee.Spec('S', db=9)])"
    )
    messages = []
    with run_kernel() as kernel:
        kernel.execute_interactive(code, output_hook=messages.append, timeout=120)
    outputs = [(m["msg_type"], m["content"]["data"]) for m in messages if "data" in m["content"]]
    kinds = [kind for kind, _ in outputs]
    assert kinds.count("display_data") == 1 and "cee_control: " in outputs[0][1]["text/plain"]
    assert outputs[-2] == ("update_display_data", {"text/plain": ""})
    assert kinds[-1] == "execute_result" and "<table>" in outputs[-1][1]["text/html"]


def cells(result):
    page = ElementTree.fromstring(f"<div>{result._repr_html_()}</div>")
    return dict([cell.text for cell in row][:2] for row in page.iter("tr"))


def test_a_designs_table_has_each_verdict_and_margin():
    plant = ct.tf(1, [1, 1, 0])
    design = cee.verify(plant, ct.tf(1, 1), [cee.Spec("S", gain=2), cee.Spec("T", gain=1)])
    table = cells(design)
    assert [value for key, value in table.items() if "<=" in key] == ["met", "missed by 1.25 dB"]
    assert table["phase margin"] == f"{ct.margin(plant)[1]:.1f} deg"
    assert table == cells(design.report)
    assert "unstable" in cee.verify(plant, ct.tf(-1, 1))._repr_html_()


def test_a_models_table_has_its_degree_and_modes(rng):
    ringing = np.poly(0.98 * np.exp([0.2j * np.pi, -0.2j * np.pi]))
    record = scipy.signal.lfilter([1], ringing, rng.normal(size=4000))
    model = cee.estimate_spectrum(record, 2, dt=0.01)
    (mode,) = model.modes()
    table = cells(model)
    assert mode.frequency == pytest.approx(10, rel=0.02)
    assert table["degree"] == "2" and table[f"{mode.frequency:.5g}"] == f"{mode.damping:.2%}"
    assert cells(model.reduce(1))["full degree"] == "2"
    assert cells(CALLS["fitting"]())["degree"] == "1"
