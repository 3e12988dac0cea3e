"""SCIP and HiGHS as programs that know only the exported file."""

import highspy
import pyscipopt

from coverlab.api.instances import one_instance
from coverlab.api.models import read_solution
from coverlab.inputs.files import InputFile
from coverlab.plugins.registry import get_problem


def by_scip(path):
    """The sense and the optimum, which is None if infeasible. The solution goes beside the file."""
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(str(path))
    scip.setParam("limits/time", 60)
    sense = scip.getObjectiveSense()[:3]
    scip.optimize()
    if scip.getStatus() == "infeasible":
        return sense, None
    assert scip.getStatus() == "optimal"
    scip.writeBestSol(str(path.with_suffix(".sol")))
    return sense, scip.getObjVal()


def in_highs(path):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("mip_rel_gap", 0)
    assert highs.readModel(str(path)) != highspy.HighsStatus.kError
    return highs


def by_highs(path, style=0):
    highs = in_highs(path)
    highs.resetGlobalScheduler(True)
    highs.run()
    highs.resetGlobalScheduler(True)
    highs.writeSolution(str(path.with_suffix(".sol")), style)
    sense = "min" if highs.getLp().sense_ == highspy.ObjSense.kMinimize else "max"
    if highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
        return sense, None
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return sense, highs.getObjectiveValue()


def scored(spec, path):
    """What the reader makes of a solution file, and the evaluator's objective for that."""
    problem = get_problem(spec.problem)
    instance = problem.build(spec.problem_params, spec.seed)
    solution = read_solution(spec, instance, InputFile.read(path))
    return solution, problem.evaluate(instance, solution.placement).objective


def arguments_of(problem, seed=0, **keys):
    return [f"problem={problem}", f"seed={seed}", {f"problem.{k}": [v] for k, v in keys.items()}]


def spec_of(problem, seed=0, **keys):
    return one_instance(arguments_of(problem, seed, **keys))
