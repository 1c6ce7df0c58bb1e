"""The docs' examples run, and the links, flags and folders that they name exist."""

import os
import re
import shlex
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest

import fedts
from fedts.cli import build_parser, main
from fedts.federation.rules import RULES
from fedts.models import custom, spec
from fedts.settings import Settings
from tests import reference
from tests.frames import table
from tests.tiny import weekly

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
EXAMPLE = re.compile(
    r"^```python\n(?s:(.*?))^```|^(?:    )?((?:\w+=\S+ )*fedts [a-z]+\b.*)", re.MULTILINE
)
# Deployments, Ray, downloads and the long demo are only parsed. Other tests run them.
NOT_RUN = re.compile(
    r"fedts (deploy|demo|report trial)|--engine ray|flwr-|nn5|m4-hourly|tourism-monthly"
)
# Flags that the prose names, of Docker, Ray and the like.
FOREIGN = {"--init", "--user", "--build-arg", "--build-context", "--secret", "--num-cpus"}
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def examples(page):
    """Yield (Python, "") or ("", a command), in the page's order."""
    text = page.read_text("utf-8")
    for found in EXAMPLE.finditer(text):
        fenced = text.count("```", 0, found.start()) % 2
        if found[1] or fenced or found[0].startswith(" "):
            yield found[1] or "", found[2] or ""


def split(command):
    """Return a command's variables and its arguments."""
    words = shlex.split(command, comments=True)
    at = words.index("fedts")
    return dict(word.split("=", 1) for word in words[:at]), words[at + 1 :]


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text("utf-8"), flags=re.MULTILINE | re.DOTALL)


def anchors(page):
    titles = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


def links(page):
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose(page)):
        path, _, anchor = link.partition("#")
        yield (page.parent / path).resolve() if path else page, anchor


@each_page
def test_links_lead_somewhere(page):
    for target, anchor in links(page):
        assert target.exists(), target
        assert not anchor or anchor in anchors(target), (target, anchor)


def test_the_readme_links_every_page():
    assert set(PAGES[1:]) <= {target for target, _ in links(PAGES[0])}


@each_page
def test_commands_parse_and_flags_exist(page):
    for _, command in examples(page):
        if command:
            build_parser().parse_args(split(command)[1])
    text, flag = page.read_text("utf-8"), r"(?<![\w-])--[a-z][a-z-]*"
    known = {name for parser in reference.commands() for name in parser._option_string_actions}
    scripts = "".join(file.read_text("utf-8") for file in ROOT.glob("simulations/**/*.py"))
    known |= FOREIGN | set(re.findall(f'"({flag})"', scripts))
    spans = re.findall(r"`([^`\n]+)`", prose(page)) + re.findall(r"python simulations/.*", text)
    assert set(re.findall(flag, " ".join(spans))) <= known
    assert [
        name for name in re.findall(r"simulations/[\w./]*\w", text) if not (ROOT / name).exists()
    ] == []


def test_the_reference_pages_are_current():
    for page, text in reference.pages().items():
        assert page.read_text("utf-8") == text, "Run `python -m tests.reference`."


def test_the_architecture_page_matches_the_folders():
    named = re.findall(r"`([\w/]+(?:/|\.py))`", (ROOT / "docs/architecture.md").read_text("utf-8"))
    assert [name for name in named if not (ROOT / name).exists()] == []
    parts = [*ROOT.glob("fedts/[a-z]*.py"), *(p.parent for p in ROOT.glob("fedts/*/__init__.py"))]
    parts += [file.parent for file in ROOT.glob("[a-z]*/*.py") if file.parent.name != "fedts"]
    assert set(parts) <= {ROOT / name for name in named}


def write_tables():
    """Write the made-up files that the examples name, and return their `df`."""
    rng = np.random.default_rng(0)
    df = table({name: weekly(150, k) for k, name in enumerate(["T7", "T12", "a", "b"])})
    df["price"] = rng.choice([9.0, 10.0], len(df))
    df["temperature"] = rng.normal(20, 2, len(df))
    for name in ("sales", "newer"):
        df.to_csv(f"{name}.csv", index=False)
    df.assign(y=rng.choice([0, 8, 4096], len(df))).to_csv("traffic.csv", index=False)
    for name in ("tills", "orders"):
        pd.concat([df, df]).sample(frac=0.8, random_state=0).to_csv(f"{name}.csv", index=False)
    stamps = pd.date_range("2024-01-01", periods=2400, freq="10s")
    pd.DataFrame({"time": stamps, "cpu": weekly(2400)}).to_csv("cpu.csv", index=False)
    rooms = pd.DataFrame(rng.normal(size=(150, 5)), columns=["temperature", *"pqrs"])
    rooms.assign(time=stamps[:150]).to_csv("house.csv", index=False)
    return df


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """An empty folder, short training, and no trace of what an example registers."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(spec, "ROUNDS", 2)
    monkeypatch.setitem(Settings.__init__.__kwdefaults__, "max_epochs", 1)
    with mock.patch.dict(os.environ), mock.patch.dict(RULES), mock.patch.dict(custom._registered):
        yield
    sys.modules.pop("nets", None)


@pytest.mark.slow
@pytest.mark.usefixtures("scratch")
@pytest.mark.parametrize("page", [p for p in PAGES if any(examples(p))], ids=lambda p: p.name)
def test_examples_run(page):
    """A page may take for granted `fedts`, `df`, a fitted `model`, and its folder."""
    df = write_tables()
    model = fedts.FederatedForecaster(h=14, past_cols=["temperature"], verbose=False).fit(df)
    model.save("model")
    names = {"fedts": fedts, "FederatedForecaster": type(model), "df": df, "model": model}
    for code, command in examples(page):
        if module := re.match(r"# (\w+\.py)\n", code):
            Path(module[1]).write_text(code)
        elif code:
            exec(compile(code, page.name, "exec"), names)
        elif not NOT_RUN.search(command):
            variables, arguments = split(command)
            with mock.patch.dict(os.environ, variables):
                assert main(arguments) == 0, command
