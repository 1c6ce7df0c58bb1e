import subprocess
import sys

from fedts.cli import main
from tests.data.exports import Y, daily


def test_inspect_shows_roles_gaps_and_odd_values_without_torch(tmp_path, capsys):
    cells = [*Y[:20], "", "", 5000, *[7] * 15]
    (tmp_path / "t.csv").write_text(daily(cells))
    assert main(["inspect", str(tmp_path / "t.csv")]) == 0
    shown = capsys.readouterr().out
    for part in ("time 'date'; target 'level'", "daily", "2023-03-13 to 2023-04-19", "2 of 38"):
        assert part in shown
    assert "2023-04-04: 5000 is far outside" in shown
    assert "2023-04-05: 7 stays for 15 steps" in shown
    code = "import sys, fedts.cli as c; c.main(sys.argv[1:]); sys.exit('torch' in sys.modules)"
    subprocess.run([sys.executable, "-c", code, "inspect", tmp_path / "t.csv"], check=True)
