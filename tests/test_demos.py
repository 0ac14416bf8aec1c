import gzip
import re
import runpy
import sys
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import numpy as np
import pytest
from sklearn.metrics import f1_score, roc_auc_score

import fraud
from datafiles import DataError, binned, read_patterns, read_samples, read_transactions

DEMOS = Path(__file__).parents[1] / "demos"
PATTERNS = "pattern,train,test\n00,1400,1350\n01,120,150\n10,300,220\n11,700,690\n"
CARDS = (
    "Time,Amount,Zip,MCC,Is Fraud?\n08:35,$-20.00,8733.0,5499,No\n18:00,$1200.00,94804.0,3000,Yes\n"
)
SAVED_AS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "tabs": lambda text: text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16-le"),
    "semicolons": lambda text: ("sep=;\n" + text.replace(",", ";").replace(".", ",")).encode(),
    "blank rows": lambda text: ("Export, été\n" + text.replace("\n", "\n\n,,\n")).encode("cp1252"),
    "letter case": lambda text: text.upper().replace(",", " , ").encode(),
}


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a demo as a script, and return what it printed."""

    def run(script, *arguments):
        monkeypatch.setattr(sys, "argv", [script, *map(str, arguments)])
        runpy.run_path(str(DEMOS / script), run_name="__main__")
        return capsys.readouterr().out

    monkeypatch.chdir(tmp_path)
    double = jax.config.jax_enable_x64
    yield run
    jax.config.update("jax_enable_x64", double)
    plt.close("all")


def saved(folder, content, name="data.csv"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")
@pytest.mark.parametrize("script", sorted(path.name for path in DEMOS.glob("tutorial_*.py")))
def test_tutorials_run_and_draw(script, run):
    assert run(script)
    assert len(plt.get_fignums()) >= 2


@pytest.mark.slow
def test_the_fraud_demo_says_that_its_rows_are_made_up(tmp_path, run):
    assert "made up" in run("detect_fraud.py")
    assert (tmp_path / "output" / "detect_fraud.png").stat().st_size > 10_000


@pytest.mark.slow
def test_the_demo_learns_blocks_and_digits(tmp_path, run):
    printed = run("learn_patterns.py", "--hidden", 8)
    ours, pairwise, _, equal_size = map(float, re.findall(r"\)\s+(\d\.\d+)\n", printed))
    assert ours < min(pairwise / 10, 2 * equal_size)
    quantum, classical, independent = map(float, re.findall(r"\s(-\d+\.\d+)\s", printed))
    assert min(quantum, classical) > independent + 4
    assert len(list((tmp_path / "output").glob("*.png"))) == 3
    quantum, classical = map(float, re.findall(r"(\d+\.\d+)   ZZ=", printed))
    assert quantum < classical + 0.01


def test_a_last_column_is_left_out_only_if_it_cannot_be_weights(tmp_path, capsys):
    train, test = read_samples(saved(tmp_path, "a,b,time\n" + "1,0,0.05\n1,,1.0\n" * 4))
    assert train + test == {"10": 4, "1?": 4}
    assert "left out the column time" in capsys.readouterr().out
    for name, value in [("shots", 7), ("p", 0.25), ("weight", 0.7)]:
        with pytest.raises(DataError, match="no bit"):
            read_samples(saved(tmp_path, f"a,b,{name}\n" + f"1,0,{value}\n" * 4))


def test_the_demo_takes_counted_patterns(tmp_path, run):
    printed = run("learn_patterns.py", saved(tmp_path, PATTERNS))
    ours, _, independent, _ = map(float, re.findall(r"\)\s+(\d\.\d+)\n", printed))
    assert ours < independent / 3
    assert (tmp_path / "output" / "learn_patterns.png").exists()


def test_the_demo_takes_wide_rows_with_gaps(tmp_path, run):
    rng = np.random.default_rng(0)
    rows = np.where(rng.random((400, 7)) < 0.9, *(rng.random((400, 1)) < 0.5) ^ [[[0]], [[1]]])
    cells = np.where(rng.random(rows.shape) < 0.1, "", rows.astype(str))
    printed = run(
        "learn_patterns.py", saved(tmp_path, "\n".join(map(",".join, cells))), "--bits", 2
    )
    quantum, _, independent = map(float, re.findall(r"\s(-\d+\.\d+)\s", printed))
    assert quantum > independent + 1


@pytest.mark.parametrize(
    ("script", "message"),
    [("learn_patterns.py", "line 2.*no bit"), ("detect_fraud.py", "no header")],
)
def test_a_bad_file_gives_a_message_and_no_traceback(script, message, tmp_path, run):
    with pytest.raises(SystemExit, match=message):
        run(script, saved(tmp_path, "a,b\n1,2\n"))


@pytest.mark.parametrize("header", ["", "a,b,c\n", "0,1,2\n"])
@pytest.mark.parametrize("name", [*SAVED_AS, "gzip"])
def test_rows_of_bits_as_people_save_them(name, header, tmp_path):
    encode = SAVED_AS.get(name, lambda text: gzip.compress(text.encode()))
    content = encode(header + "1,0,1\n1.0,,True\n" * 4)
    train, test = read_samples(saved(tmp_path, content, "data.csv" + ".gz" * (name == "gzip")))
    assert (train + test, test.total()) == ({"101": 4, "1?1": 4}, 2)


@pytest.mark.parametrize("name", SAVED_AS)
def test_files_as_people_save_them(name, tmp_path):
    train, test = read_patterns(saved(tmp_path, SAVED_AS[name](PATTERNS)))
    assert (train["00"], train["01"], test["11"]) == (1400, 120, 690)
    rows, fraud = read_transactions(saved(tmp_path, SAVED_AS[name](CARDS)))
    assert rows[:, 1:].tolist() == [[-20, 8733, 5499], [1200, 94804, 3000]]
    assert binned(rows).tolist() == [[0, 0, 0, 5], [2, 2, 2, 3]]
    assert fraud.tolist() == [False, True]


def test_spellings_of_values_and_blank_zip_codes(tmp_path, capsys):
    other = CARDS.replace("$1200.00", '"$1,200.00"').replace("$-20.00", "($20.00)")
    other = other.replace("18:00", "6:00 PM").replace("8733.0", "08733") + "01:00,$1.00,,5411,No\n"
    found = read_transactions(saved(tmp_path, other))[0]
    assert (found == read_transactions(saved(tmp_path, CARDS))[0]).all()
    assert "1 rows with a blank ZIP" in capsys.readouterr().out


def test_numbers_in_scientific_notation(tmp_path):
    rows = read_transactions(saved(tmp_path, CARDS.replace("94804.0", "7.6714E+04")))[0]
    assert rows[1, 2] == 76714


def test_one_count_column_is_split(tmp_path):
    train, test = read_patterns(saved(tmp_path, "pattern,count\n01,1000\n10,50\n01,10\n"))
    assert train + test == {"01": 1010, "10": 50}
    assert 450 < train["01"] < 560


@pytest.mark.parametrize(
    ("reader", "content", "message"),
    [
        (read_patterns, PATTERNS.replace("01,", "1,"), "line 3.*leading zeros"),
        (read_patterns, PATTERNS.replace("120", "-120"), "line 3.*not a count"),
        (read_patterns, "pattern,train,test\n", "no rows"),
        (read_samples, gzip.compress(PATTERNS.encode(), mtime=0), "no text.*gzip"),
        (read_samples, "a,b\nabout 1,0\n1,1\n", "line 2.*no bit"),
        (read_samples, "0,1\n1,1\n1,0,1\n", "line 3 has 3 cells"),
        (read_samples, ",a\n0,1\n1,1\n2,0\n", "line 4.*index"),
        (read_transactions, CARDS.replace("$1200.00", "$1,200.00"), "line 3.*in quotes"),
        (read_transactions, CARDS.replace("$1200.00", "1.200"), "line 3.*not an amount"),
        (read_transactions, CARDS + "Total,$1180.00,,,\n", "line 4.*totals"),
        (read_transactions, CARDS + ",$1180.00,,,\n", "line 4.*totals"),
        (read_transactions, CARDS.replace("Yes", "Maybe"), "line 3.*Yes or No"),
    ],
)
def test_ambiguous_files_name_the_line(reader, content, message, tmp_path):
    with pytest.raises(DataError, match=message):
        reader(saved(tmp_path, content))


def test_the_fraud_scores_are_scikit_learns():
    truth, scores = np.array([1, 0, 1, 0, 0], bool), np.array([0.9, 0.7, 0.4, 0.4, 0.1])
    wanted = f1_score(truth, scores > 0.5), roc_auc_score(truth, scores)
    assert fraud.f1_and_auc(truth, scores > 0.5, scores) == pytest.approx(wanted)


@pytest.mark.parametrize(
    ("content", "notice"),
    [
        ("#N/A,0,1\n1,0,1\n", ""),
        ("дождь,снег,ветер\n,0,1\n1,0,1\n", ""),
        ("雨,雪,风\n?,0,1\n1,0,1\n", ""),
        ("# a b c\nnan 0.000000000000000000e+00 1.0e+00\n 1  0 1\n", ""),
        ("NA,1,-1\n-1,+1,-1\n", ""),
        (",,0,1\n,1,0,1\n", "left out column 1"),
        (",0,1,\n1,0,1,\n", "left out column 4"),
    ],
)
def test_gaps_headers_and_empty_columns(content, notice, tmp_path, capsys):
    *header, first, second = content.splitlines(keepends=True)
    train, test = read_samples(saved(tmp_path, "".join(header) + (first + second) * 3))
    assert train + test == {"?01": 3, "101": 3}
    assert notice in (printed := capsys.readouterr().out)
    assert bool(printed) == bool(notice)


def test_a_title_above_a_header_that_begins_with_a_time(tmp_path):
    rows = "".join(f"{0.5 * k + 0.1},{k % 2},{k // 2 % 2}\n" for k in range(8))
    (tmp_path / "titled.csv").write_text("My shots\ntime,a,b\n" + rows)
    (tmp_path / "plain.csv").write_text("time,a,b\n" + rows)
    assert np.array_equal(*(read_samples(tmp_path / f"{name}.csv") for name in ("titled", "plain")))
