"""The topics example and its bag-of-words reader."""

import gzip
import importlib
import sys

import pytest

from ..support import ROOT

DOCWORD = "4\n3\n5\n1 1 4\n1 2 3\n2 3 1\n3 1 2\n3 2 1\n"
COUNTS = [[4, 3, 0], [0, 0, 1], [2, 1, 0], [0, 0, 0]]
WORDS = ["café", "#tag", "new york"]
SAVED_AS = {
    "plain": str.encode,
    "gzipped": lambda text: gzip.compress(text.encode()),
    "Windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "gzipped UTF-16": lambda text: gzip.compress(text.encode("utf-16")),
    "loosely spaced": lambda text: ("\n " + text.replace("\n", "\t\n\n")).encode(),
    "no last newline": lambda text: text.rstrip().encode(),
}


@pytest.fixture
def reader(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    return importlib.import_module("bag_of_words")


@pytest.fixture
def run(reader, monkeypatch, tmp_path, capsys):
    def run_example(*arguments):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", ["topics.py", *arguments])
        importlib.import_module("topics").main()
        return capsys.readouterr().out

    return run_example


@pytest.mark.parametrize("form", SAVED_AS)
def test_reads_files_however_they_were_saved(reader, tmp_path, form):
    (tmp_path / "docword").write_bytes(SAVED_AS[form](DOCWORD))
    (tmp_path / "vocab").write_bytes(SAVED_AS[form]("\n".join(WORDS) + "\n"))
    assert reader.read_counts(tmp_path / "docword").toarray().tolist() == COUNTS
    assert reader.read_vocabulary(tmp_path / "vocab", 3) == WORDS


@pytest.mark.parametrize(
    "content, message",
    [
        (b"", "ends before the number of documents"),
        (b"1 1 4\n", "line 1: expected the number of documents"),
        (DOCWORD.replace("2 3 1", "2 3").encode(), "line 6: expected the whole numbers"),
        (DOCWORD.replace("2 3 1", "2 3 1.5").encode(), "line 6: expected the whole numbers"),
        (DOCWORD.replace("2 3 1", "2 3 -1").encode(), "line 6: expected the whole numbers"),
        (DOCWORD.replace("2 3 1", "2 4 1").encode(), "line 6: word 4 is not between 1 and 3"),
        (DOCWORD.replace("2 3 1", "0 3 1").encode(), "line 6: document 0 is not between 1 and 4"),
        (DOCWORD[:-6].encode(), "promises 5 entries, but there are 4"),
        (DOCWORD[:6].encode(), "promises 5 entries, but there are 0"),
        (gzip.compress(DOCWORD.encode(), mtime=0)[:-12], "incomplete gzip"),
        (DOCWORD.encode("utf-16-le"), "no byte-order mark"),
    ],
)
def test_a_malformed_file_is_refused_with_the_cause(reader, tmp_path, content, message):
    (tmp_path / "docword").write_bytes(content)
    with pytest.raises(ValueError, match=message):
        reader.read_counts(tmp_path / "docword")


def test_a_vocabulary_must_fit_and_its_encoding_is_not_guessed(reader, tmp_path):
    path = tmp_path / "vocab"
    path.write_text("\n".join(WORDS), "cp1252")
    assert reader.read_vocabulary(path, 3, "cp1252") == WORDS
    with pytest.raises(ValueError, match="not utf-8 text"):
        reader.read_vocabulary(path, 3)
    with pytest.raises(ValueError, match="has 3 words, but the counts have 4"):
        reader.read_vocabulary(path, 4, "cp1252")


@pytest.mark.parametrize(
    ("text", "words"), [("a\n\nc\n", ["a", "", "c"]), ("\nb\nc\n\n", ["", "b", "c"]), ("a\nb\n \n", ["a", "b", ""])]
)
def test_a_blank_line_is_a_word_and_shifts_no_other(reader, tmp_path, text, words):
    (tmp_path / "vocab").write_text(text)
    assert reader.read_vocabulary(tmp_path / "vocab", 3) == words


@pytest.mark.parametrize(("text", "line"), [("a\n\nb\nc\n", 2), ("\na\nb\nc\n", 1)])
def test_a_blank_line_too_many_is_named(reader, tmp_path, text, line):
    (tmp_path / "vocab").write_text(text)
    with pytest.raises(ValueError, match=f"4 words, counting the blank line {line},"):
        reader.read_vocabulary(tmp_path / "vocab", 3)


def test_runs_on_files(run, tmp_path):
    (tmp_path / "docword.gz").write_bytes(gzip.compress(DOCWORD.encode()))
    (tmp_path / "vocab").write_text("goal\nteam\nbank\n")
    assert "goal team\n" in run("docword.gz", "vocab", "--components", "1", "--words", "2")
    with pytest.raises(SystemExit, match="error: .*absent"):
        run("absent")


def test_runs_on_reuters_out_of_the_box(run, tmp_path):
    pytest.importorskip("lda")
    pytest.importorskip("matplotlib")
    printed = run()
    assert "pope vatican" in printed and "charles diana" in printed
    assert (tmp_path / "topics.png").read_bytes().startswith(b"\x89PNG")
