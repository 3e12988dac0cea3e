import subprocess
import sys

SCRIPT = """
import sys
from coverlab.plugins.registry import get_problem, problem_names

for problem in map(get_problem, problem_names()):
    if problem.survey:
        problem.survey.load()
        problem.method("greedy").solve.load()
print(*sys.modules)
"""


def test_a_survey_loads_no_matplotlib_and_greedy_no_solver():
    loaded = set(subprocess.check_output([sys.executable, "-c", SCRIPT], text=True).split())
    assert "coverlab.coverage.families.grid.plot" in loaded
    assert loaded.isdisjoint({"matplotlib", "highspy"})
