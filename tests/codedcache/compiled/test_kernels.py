import shutil
import subprocess
import sys
from pathlib import Path

import codedcache

SCRIPT = """
from codedcache.schemes.paper.oracle import _best_prefix, best_prefix
print(best_prefix([2], cache=1)[1], len(_best_prefix.stats.cache_hits))
"""


def test_a_change_in_another_module_is_compiled_and_no_change_is_not(tmp_path):
    copy = tmp_path / "codedcache"
    shutil.copytree(Path(codedcache.__file__).parent, copy, ignore=shutil.ignore_patterns("__pycache__"))

    def rate_and_cache_hits():
        printed = subprocess.check_output([sys.executable, "-B", "-c", SCRIPT], cwd=tmp_path, text=True)
        return tuple(map(float, printed.split()))

    assert [rate_and_cache_hits(), rate_and_cache_hits()] == [(0.5, 0), (0.5, 1)]
    formula = copy / "schemes/paper/formula.py"
    formula.write_text(formula.read_text().replace("return -(1 - share)", "return -0.5 * (1 - share)"))
    assert rate_and_cache_hits() == (0.25, 0)
