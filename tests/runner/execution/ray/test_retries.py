"""The rules for further tries, on nodes that are only described."""

from dataclasses import replace

import pytest

from coverlab.api.solve import single_spec
from coverlab.runner.execution.failures import Failure, FailureKind
from coverlab.runner.execution.ray.client import Node
from coverlab.runner.execution.ray.retries import EndedTry, Run
from coverlab.runner.execution.solver.records import failed_record

GB = 2**30
NODE = Node("a", 16, 32 * GB)


@pytest.fixture
def run():
    return Run(single_spec(["problem=line"]))


def test_retries_take_more_of_a_node_and_then_a_larger_node(run):
    nodes = {"small": Node("a", 24, 32 * GB), "large": Node("b", 8, 64 * GB)}
    tries, record = [], None
    while record is None:
        needs = run.needs(nodes)
        name = next(name for name in nodes if name not in needs.avoided)
        tries.append((name, needs.cores))
        kill = EndedTry(nodes[name], needs.cores, FailureKind.OUT_OF_MEMORY)
        record = run.settle(replace(kill, size_in_shortage=30 * GB), nodes, node_lost=False)
    assert tries == [*(("small", cores) for cores in (1, 4, 16, 24)), ("large", 8), ("large", 8)]
    assert record.status == "memory_limit"
    assert run.needs({"small": nodes["small"]}) == (24, None, ())


def test_a_run_that_keeps_losing_nodes_gets_one_to_itself_but_no_record(run):
    reserved = []
    # The last three were nearly full, but not of this run.
    for size in (None, None, None, None, 10**8, 10**8, 10**8):
        loss = EndedTry(NODE, run.needs({}).cores, FailureKind.CRASH, size_in_shortage=size)
        assert run.settle(loss, {}, node_lost=True) is None
        reserved.append(run.needs({}).cores)
    assert reserved == [1, 1, 4, 16, 16, 16, 16]


@pytest.mark.parametrize(
    ("kind", "cores"),
    [(FailureKind.CRASH, 1), (FailureKind.WORKER_LOST, 4), (FailureKind.OUT_OF_MEMORY, 4)],
)
def test_the_kind_of_a_failure_decides_the_next_try_whatever_its_words(run, kind, cores):
    record = failed_record(run.spec, Failure(kind, "The machine ran out of memory."))
    assert run.settle(EndedTry(NODE, 1, kind, record), {}, node_lost=False) is None
    assert run.needs({}).cores == cores
