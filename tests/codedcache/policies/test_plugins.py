import json
from pathlib import Path

import pytest

from codedcache import Engine, InputError, Settings
from tests.helpers import run


def test_the_command_scores_an_installed_policy(install_plugin):
    folder = install_plugin()
    (folder / "log.csv").write_text("user,file\n" + "ann,a\nbob,b\n" * 4)
    options = ["--users", 2, "--cache", 2, "--policy", "latest", "--json"]
    printed = run("simulate", folder / "log.csv", *options, env={"PYTHONPATH": str(folder)}).stdout
    assert json.loads(printed)["policies"]["latest"]["mean_rate"] == 0.5


@pytest.mark.parametrize(
    ("target", "cause"), [("no_such_module:Policy", "could not be loaded"), ("json:loads", "not a subclass")]
)
def test_a_broken_plugin_is_named_and_spares_the_others(install_plugin, target, cause):
    install_plugin(f"[codedcache.policies]\nbroken = {target}\n")
    with pytest.raises(InputError, match=f"'broken'.*{cause}"):
        Engine(Settings(policies="broken"))
    assert Engine(Settings(policies="lfu", users=1)).feed(["a"])


def test_the_manual_shows_the_policy_that_these_tests_install():
    here = Path(__file__).parent
    assert (here / "latest_policy.py").read_text() in (here.parents[2] / "docs" / "policies.md").read_text()
