"""A study with two methods, as files that a test edits."""

from pathlib import Path

from coverlab.plugins.registry import plugged_in
from coverlab.plugins.versions import describe_code, forget_code

FAMILY = '''
"""Pick the highest site."""
from coverlab import Evaluation, Method, Outcome, Params, Problem, Sensor

class Size(Params):
    size: int = 9

def build(params, seed):
    return params.size + seed

def evaluate(size, placement):
    return Evaluation(placement[0].site, placement)

def plot(size, placement, figure):
    figure.suptitle("sites")

def family(*methods):
    return Problem("pick", "Pick.", Size, "max", build, evaluate, methods, plot)
'''
METHODS = """
def ours(size, params, context):
    return Outcome([Sensor(size - 3)])

def rival(size, params, context):
    return Outcome([Sensor(size - 5)])

PROBLEM = family(
    Method("ours", "Ours.", ours, exact=False),
    Method("rival", "Theirs.", rival, exact=False),
)
"""
STUDY = FAMILY + METHODS


def write(folder, files):
    for name, text in files.items():
        Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
        Path(folder, name).write_text(text)
    return Path(folder, next(iter(files)))


def edit(path, old, new):
    text = Path(path).read_text()
    assert old in text
    Path(path).write_text(text.replace(old, new))


def code_of(plugin):
    forget_code()
    with plugged_in(plugin):
        return {method: describe_code("pick", method) for method in ("ours", "rival")}


def changed_by(plugin, change):
    """The methods whose version the change alters."""
    before = code_of(plugin)
    change()
    after = code_of(plugin)
    return {name for name in before if before[name]["fingerprint"] != after[name]["fingerprint"]}
