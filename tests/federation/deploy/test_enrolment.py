import json
import shutil
import stat
from pathlib import Path

import pytest

from fedts.cli import main
from fedts.federation.deploy.folders import CoordinatorFolder, SiteFolder
from fedts.federation.deploy.keyring import Keyring, is_signed
from fedts.federation.deploy.keys import public_line
from fedts.federation.deploy.ledger import Ledger
from fedts.federation.deploy.roster import fingerprint, pinned, read_roster
from tests.federation.deploy import rig

FIXTURE = Path(__file__).parents[2] / "fixtures/v1/guarded"


def deploy(*words):
    return main(["deploy", *map(str, words)])


def test_no_secret_of_a_site_reaches_the_coordinator_and_all_see_one_fingerprint(tmp_path, capsys):
    root = rig.guarded(tmp_path)
    found = fingerprint(read_roster(root / "coordinator/roster.toml"))
    assert capsys.readouterr().err.count(found) == 4
    held = {p.name for p in (root / "coordinator").rglob("*.*") if b"PRIVATE" in p.read_bytes()}
    assert held == {"ca.key", "server.key"}
    assert stat.S_IMODE((root / "sites/a/site.key").stat().st_mode) == 0o600
    assert SiteFolder.open(root / "sites/a").policy().roster == found


def test_mistakes_get_one_clear_error_and_change_nothing(tmp_path, capsys):
    root, other = rig.guarded(tmp_path), tmp_path / "other"
    a, home = root / "sites/a", root / "coordinator"
    invitation, roster = home / "invitation.toml", home / "roster.toml"
    assert deploy("enrol", other, invitation, "--name", "B") == 0
    assert deploy("init", tmp_path / "old", "--sites", 3, "--h", 4) == 0
    shutil.copy(a / "a.pub", tmp_path / "twin.pub")
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    for words, why in [
        (["enrol", a, invitation], "in the way"),
        (["enrol", tmp_path / "x", roster], "not a fedts-invitation"),
        (["enrol", tmp_path / "x", tmp_path / "none"], "is missing"),
        (["enrol", tmp_path / "a b", invitation], "cannot name a site"),
        (["admit", root, a / "site.key"], "not a public key"),
        (["admit", root, other / "B.pub"], "the site 'b'"),
        (["admit", root, tmp_path / "twin.pub"], "the site 'a'"),
        (["pin", other, roster], "does not hold the key"),
        (["pin", a, invitation], "not a fedts-roster"),
        (["pin", a, roster, "--fingerprint", "abc"], "Do not pin it"),
        (["pin", tmp_path / "old/sites/site-1", roster], "is not guarded"),
        (["site", other], "has pinned no roster"),
        (["init", tmp_path / "x", "--h", 4, "--data", tmp_path / "all.csv"], "with --sites"),
    ]:
        assert deploy(*words) == 1
        assert why in capsys.readouterr().err
    assert {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()} == before


def test_a_roster_changes_only_when_the_site_pins_it_again(tmp_path, capsys):
    root = rig.guarded(tmp_path)
    a, roster = root / "sites/a", root / "coordinator/roster.toml"
    assert deploy("add", root, "ghost") == deploy("admit", root) == 0
    shutil.copy(roster, a)
    assert deploy("site", a) == 1
    assert "not the roster whose fingerprint" in capsys.readouterr().err
    assert deploy("pin", a, roster, "--fingerprint", fingerprint(read_roster(roster)).upper()) == 0
    assert "a, b, c, ghost" in capsys.readouterr().err


def test_a_site_does_not_start_trusting_because_its_policy_was_cut_off(tmp_path, capsys):
    config = rig.guarded(tmp_path) / "sites/a/site.toml"
    config.write_text(config.read_text().partition("[policy]")[0])
    assert deploy("site", config.parent) == 1
    assert "has no [policy]" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "masked", "said"),
    [
        (["--sites", 3], True, "trusts the coordinator"),
        ([], True, "invitation.toml"),
        (["--sites", 2], False, "under three sites"),
        (["--sites", 3, "--strategy", "median"], False, "'median' needs them one by one"),
        (["--sites", 3, "--no-secure-aggregation"], False, "sees each site's update"),
    ],
)
def test_a_new_deployment_masks_or_says_why_not(tmp_path, capsys, flags, masked, said):
    assert deploy("init", tmp_path, "--h", 4, *flags) == 0
    assert CoordinatorFolder.open(tmp_path).settings().secure_aggregation == masked
    assert said in capsys.readouterr().err


def test_the_files_of_version_1_open(tmp_path):
    site = SiteFolder.open(shutil.copytree(FIXTURE, tmp_path / "a"))
    roster = pinned(site, site.policy())
    assert list(roster) == ["a", "b", "c"]
    assert Ledger(site, site.policy()).spent == pytest.approx(4, rel=1e-3)
    run = json.loads((site.state / "masking.json").read_text())["run"]
    keyring = Keyring(site, run, "a")
    assert is_signed(keyring.offer(), run, "a", public_line(roster["a"]))
    assert keyring._answered()["train"]["number"] == 2
    assert deploy("enrol", tmp_path / "new", FIXTURE / "invitation.toml") == 0
