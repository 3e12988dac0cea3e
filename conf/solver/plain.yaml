# Plain branch and bound: no presolving, and none of SCIP's cuts or heuristics.
presolve: "off"
heuristics: "off"
separating: "off"
